package main

import (
	"github.com/spf13/cobra"

	"longdrawer/cmd/longdrawer/daemon"
)

func (a *app) conflictsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "conflicts",
		Short: "List the files that two machines saved while apart",
		Args:  cobra.NoArgs,
	}
	return asListing(cmd, a, daemon.Conflicts, printConflicts, "There are no conflicts.")
}

func printConflicts(list []daemon.Conflict) error {
	rows := [][]string{{"SIDE", "MACHINE", "SAVED", "SIZE", "PATH"}}
	for _, c := range list {
		rows = append(rows, sideRow("winner", c.Winner), sideRow("  copy", c.Copy))
	}
	defer notef("To settle one on every machine, remove the copy, or rename it over the winner.")
	return printTable(rows)
}

func sideRow(label string, s daemon.Side) []string {
	if s.Machine == "" { // a folder, or a file that has since been removed
		return []string{label, "-", "-", "-", s.Path}
	}
	return []string{label, s.Machine, timeText(s.Time), bytesText(s.Size), s.Path}
}
