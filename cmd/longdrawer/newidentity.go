package main

import (
	"cmp"

	"github.com/spf13/cobra"

	"longdrawer/cmd/longdrawer/daemon"
	"longdrawer/cmd/longdrawer/status"
)

func (a *app) newIdentityCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "new-identity",
		Short: "Give a cloned or restored machine an identity of its own, and keep its changes",
		Long: "For when status says that this machine shares its identity with another. It stays in the fleet under a new\n" +
			"name, and its changes reach the others. A mounted drawer is unmounted for a moment.",
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if _, err := ask(cmd, a, daemon.CheckClone, daemon.None{}); err != nil {
				return err
			}
			last, err := daemon.Stop(cmd.Context(), a.state)
			if err != nil {
				return err
			}
			if err = a.changeIdentity(cmd); !last.Mounted {
				return err
			}
			options := daemon.Options{Mounts: a.state.LastMounts(), Source: string(a.state)}
			if err != nil {
				printError(err) // now, or a failure to mount would hide it
				err = errReported
			}
			return cmp.Or(a.mountInBackground(cmd.Context(), options), err)
		},
	}
}

func (a *app) changeIdentity(cmd *cobra.Command) error {
	renamed, err := ask(cmd, a, daemon.NewIdentity, daemon.None{})
	if err != nil {
		return err
	}
	printf("%s", renamed.To)
	notef("This machine was %s. It keeps the %s that it made since it was copied.", renamed.From, status.Count(renamed.Changes, "change"))
	_, err = ask(cmd, a, daemon.Introduce, daemon.None{})
	return err
}
