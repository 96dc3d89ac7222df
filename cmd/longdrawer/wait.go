package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"longdrawer/cmd/longdrawer/daemon"
)

func (a *app) waitCommand() *cobra.Command {
	var timeout durationFlag
	cmd := &cobra.Command{
		Use:   "wait",
		Short: "Wait until everything here is safe on another machine, and nothing is missing here",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			unlimited := cmd.Context()
			if timeout > 0 {
				ctx, cancel := context.WithTimeout(unlimited, time.Duration(timeout))
				defer cancel()
				cmd.SetContext(ctx)
			}
			_, err := ask(cmd, a, daemon.Wait, daemon.None{})
			if errors.Is(err, context.DeadlineExceeded) {
				return a.explainTimeout(unlimited, time.Duration(timeout))
			}
			return err
		},
	}
	cmd.Flags().Var(&timeout, "timeout", "give up after `D`, such as 30s or 5m (default: never)")
	return cmd
}

// explainTimeout gives the daemon only a moment, in case it is the daemon that hangs.
func (a *app) explainTimeout(ctx context.Context, timeout time.Duration) error {
	ctx, cancel := context.WithTimeout(ctx, 15*time.Second)
	defer cancel()
	report, err := daemon.Status.Do(ctx, a.state, daemon.None{}, nil)
	switch {
	case err != nil:
		return fmt.Errorf("timed out after %s, and the daemon does not answer; see %s", timeout, a.state.Log())
	case report.Safe && report.Complete:
		report.Summary = "Not every linked machine has said yet whether it has news."
	}
	return fmt.Errorf("timed out after %s. %s\nTo see why: longdrawer status", timeout, report.Summary)
}
