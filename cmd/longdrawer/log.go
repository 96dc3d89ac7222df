package main

import (
	"errors"
	"strings"

	"github.com/spf13/cobra"

	"longdrawer/cmd/longdrawer/daemon"
	"longdrawer/store/history"
)

const defaultLogLimit = 100

func (a *app) logCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "log [PATH]",
		Short: "Show who changed what, and when, newest first",
		Long:  "For a file, the log follows it through its renames. For a folder, it shows everything inside.",
		Args:  cobra.MaximumNArgs(1),
	}
	asJSON := jsonFlag(cmd)
	limit := cmd.Flags().IntP("limit", "n", defaultLogLimit, "show at most `N` changes; 0 shows all")
	fleet := cmd.Flags().Bool("fleet", false, "show all admissions, expulsions, gates and revocations instead")
	cmd.MarkFlagsMutuallyExclusive("fleet", "limit")
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		if *fleet {
			return a.showFleetLog(cmd, args, *asJSON)
		}
		if *limit < 0 {
			return usageError{errors.New("--limit cannot be negative")}
		}
		in := daemon.LogRequest{Limit: *limit}
		if len(args) == 1 {
			if in.Path, err = daemon.DrawerPath(a.state, args[0]); err != nil {
				return err
			}
		}
		changes, err := ask(cmd, a, daemon.Log, in)
		if err != nil {
			return err
		}
		if *limit > 0 && len(changes) == *limit && !cmd.Flags().Changed("limit") {
			defer notef("These are the newest %d changes. To see all, add: --limit 0", *limit)
		}
		if *asJSON {
			return printJSONList(changes)
		}
		return printChanges(changes)
	}
	return cmd
}

func printChanges(changes []history.Change) error {
	if len(changes) == 0 {
		notef("Nothing has changed yet.")
		return nil
	}
	rows := [][]string{{"WHEN", "MACHINE", "WHAT", "VERSION", "SIZE", "PATH"}}
	for _, c := range changes {
		version, size, path := "-", "-", withSlash(c.Path, c.Dir)
		if c.Version != "" {
			version, size = c.Version, bytesText(c.Size)
		}
		if c.Purged {
			version = "purged"
		}
		if c.From != "" {
			path += " (from " + withSlash(c.From, c.Dir) + ")"
		}
		rows = append(rows, []string{timeText(c.Time), c.Machine, string(c.Action), version, size, path})
	}
	return printTable(rows)
}

func (a *app) showFleetLog(cmd *cobra.Command, args []string, asJSON bool) error {
	if len(args) > 0 {
		return usageError{errors.New("--fleet takes no path")}
	}
	changes, err := ask(cmd, a, daemon.FleetLog, daemon.None{})
	if err != nil {
		return err
	}
	if asJSON {
		return printJSONList(changes)
	}
	rows := [][]string{{"WHEN", "MACHINE", "WHAT"}}
	for _, c := range changes {
		what := append([]string{string(c.Action), c.Subject}, c.Patterns...)
		rows = append(rows, []string{timeText(c.Time), c.By, strings.TrimSpace(strings.Join(what, " "))})
	}
	return printTable(rows)
}
