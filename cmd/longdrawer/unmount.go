package main

import (
	"github.com/spf13/cobra"

	"longdrawer/cmd/longdrawer/daemon"
)

func (a *app) unmountCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "unmount",
		Aliases: []string{"umount"},
		Short:   "Unmount and stop syncing; this machine catches up at the next mount",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			last, err := daemon.Stop(cmd.Context(), a.state)
			switch {
			case err != nil:
				return err
			case !last.Mounted:
				notef("Nothing is mounted.")
			case !last.Safe && len(last.Machines) > 0:
				notef("Unmounted %s. Some changes are not confirmed on another machine; they go at the next mount.", last.Drawer)
			default:
				notef("Unmounted %s.", last.Drawer)
			}
			return nil
		},
	}
}
