package main

import (
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"longdrawer/cmd/longdrawer/daemon"
	"longdrawer/cmd/longdrawer/status"
	"longdrawer/store/history"
)

func (a *app) restoreCommand() *cobra.Command {
	var at, version string
	cmd := &cobra.Command{
		Use:   "restore PATH",
		Short: "Bring back a deleted file or folder, or an earlier state of one",
		Long: "With no flag, brings back what was last deleted at or below PATH. A restore deletes nothing, and what it\n" +
			"overwrites stays in the history, so another restore undoes it.",
		Example: "  longdrawer restore notes.txt\n  longdrawer restore project --at yesterday\n  longdrawer restore notes.txt --version 5c1e09ab",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			in := history.Request{Version: version}
			if cmd.Flags().Changed("version") && (version == "" || cmd.Flags().Changed("at")) {
				return usageError{errors.New("give either --at TIME or --version ID, from: longdrawer log PATH")}
			}
			if cmd.Flags().Changed("at") {
				if in.At, err = history.ParseTime(at, time.Now()); err != nil {
					return usageError{fmt.Errorf("--at: %w", err)}
				}
			}
			if in.Path, err = daemon.DrawerPath(a.state, args[0]); err != nil {
				return err
			}
			done, err := ask(cmd, a, daemon.Restore, in)
			if err != nil {
				return err
			}
			return reportRestored(done)
		},
	}
	cmd.Flags().StringVar(&at, "at", "", "as it was at `TIME`: 2h, yesterday, \"2026-12-01 14:00\"")
	cmd.Flags().StringVar(&version, "version", "", "as it was in the version `ID` that the log shows")
	return cmd
}

func reportRestored(done history.Restored) error {
	switch {
	case done.Dirs > 0:
		printf("Restored %s and %s.", status.Count(done.Files, "file"), status.Count(done.Dirs, "folder"))
	case done.Files > 0:
		printf("Restored %s.", status.Count(done.Files, "file"))
	case len(done.Failed) == 0:
		printf("It is in that state already.")
	}
	if done.Older > 0 {
		notef("The trash still has %s deleted from there earlier. The same command goes further back.", status.Count(done.Older, "file"))
	}
	for _, f := range done.Failed {
		notef("%s: %s", f.Path, f.Reason)
	}
	if len(done.Failed) > 0 {
		return fmt.Errorf("could not restore %s", status.Count(len(done.Failed), "path"))
	}
	return nil
}
