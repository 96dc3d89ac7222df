package main

import (
	"slices"

	"github.com/spf13/cobra"

	"longdrawer/cmd/longdrawer/daemon"
	"longdrawer/cmd/longdrawer/state"
)

// app is what every command shares.
type app struct {
	state   state.Dir // set before any command runs
	started bool      // the command line was understood
}

func (a *app) root() *cobra.Command {
	cobra.EnableCommandSorting = false
	var stateFlag string
	root := &cobra.Command{
		Use:           "longdrawer",
		Short:         "A folder that syncs itself between your machines, with no server",
		SilenceErrors: true,
		SilenceUsage:  true,
		PersistentPreRunE: func(cmd *cobra.Command, _ []string) (err error) {
			if err := cmd.ValidateFlagGroups(); err != nil { // cobra would only do it after this
				return err
			}
			a.started = true
			if !usesState(cmd) {
				return nil
			}
			a.state, err = state.Find(stateFlag)
			return err
		},
	}
	root.PersistentFlags().StringVar(&stateFlag, "state", "", "the state folder `DIR` (default $LONGDRAWER_STATE, or ~/.longdrawer)")
	group := func(title string, commands []*cobra.Command) {
		root.AddGroup(&cobra.Group{ID: title, Title: title + ":"})
		for _, c := range commands {
			c.GroupID = title
			root.AddCommand(c)
		}
	}
	group("Every day", []*cobra.Command{
		a.mountCommand(), a.unmountCommand(), a.statusCommand(), a.waitCommand(), a.uiCommand(),
	})
	group("Machines", []*cobra.Command{
		a.inviteCommand(), a.joinCommand(), a.peersCommand(), a.expelCommand(), a.gateCommand(),
	})
	group("History", []*cobra.Command{
		a.logCommand(), a.conflictsCommand(), a.trashCommand(), a.restoreCommand(), a.purgeCommand(), a.newIdentityCommand(),
	})
	group("Blobs", []*cobra.Command{
		a.blobCommand(),
	})
	group("Machines that never meet", []*cobra.Command{
		a.syncCommand(), a.recoveryKeyCommand(),
	})
	group("Upkeep", []*cobra.Command{
		a.checkCommand(), a.gcCommand(), a.exportCommand(),
	})
	root.AddCommand(versionCommand(), manCommand(), a.profileCommand(), a.daemonCommand(), isDeadCommand())
	return root
}

// usesState is false for help, version and the like, which must work with no home folder.
func usesState(cmd *cobra.Command) bool {
	for cmd.HasParent() && cmd.Parent().HasParent() {
		cmd = cmd.Parent()
	}
	return !slices.Contains([]string{"help", "version", "completion", "man", "is-dead"}, cmd.Name())
}

// ask makes a call, with a progress bar if it takes a while and stderr is a terminal.
func ask[In, Out any](cmd *cobra.Command, a *app, call daemon.Call[In, Out], in In) (Out, error) {
	bar := newProgressBar()
	defer bar.close()
	return call.Do(cmd.Context(), a.state, in, bar.step)
}

// asListing makes cmd print what a call lists: with show, or as JSON. For an empty list it only notes ifEmpty.
func asListing[T any](cmd *cobra.Command, a *app, call daemon.Call[daemon.None, []T], show func([]T) error, ifEmpty string) *cobra.Command {
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		list, err := ask(cmd, a, call, daemon.None{})
		switch {
		case err != nil:
			return err
		case *asJSON:
			return printJSONList(list)
		case len(list) == 0:
			notef("%s", ifEmpty)
			return nil
		}
		return show(list)
	}
	return cmd
}
