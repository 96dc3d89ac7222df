package main

import (
	"context"
	"errors"
	"os"

	"github.com/spf13/cobra"

	"longdrawer/cmd/longdrawer/daemon"
)

// profileCommand is for the benchmark, and for reports of a slow or large daemon.
func (a *app) profileCommand() *cobra.Command {
	return &cobra.Command{
		Use:    "profile NAME",
		Short:  "Profile the daemon until Ctrl-C, into NAME.cpu and NAME.heap",
		Hidden: true,
		Args:   cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if _, err := daemon.StartProfile.Do(cmd.Context(), a.state, daemon.None{}, nil); err != nil {
				return err
			}
			notef("Profiling. Press Ctrl-C to finish.")
			<-cmd.Context().Done()
			got, err := daemon.StopProfile.Do(context.WithoutCancel(cmd.Context()), a.state, daemon.None{}, nil)
			if err != nil {
				return err
			}
			return errors.Join(os.WriteFile(args[0]+".cpu", got.CPU, 0o644), os.WriteFile(args[0]+".heap", got.Heap, 0o644))
		},
	}
}
