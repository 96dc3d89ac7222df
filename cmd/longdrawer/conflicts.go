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
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		list, err := ask(cmd, a, daemon.Conflicts, daemon.None{})
		switch {
		case err != nil:
			return err
		case *asJSON:
			return printJSONList(list)
		case len(list) == 0:
			notef("There are no conflicts.")
			return nil
		}
		rows := [][]string{{"SIDE", "MACHINE", "SAVED", "SIZE", "PATH"}}
		for _, c := range list {
			rows = append(rows, sideRow("winner", c.Winner), sideRow("  copy", c.Copy))
		}
		defer notef("To settle one on every machine, remove the copy, or rename it over the winner.")
		return printTable(rows)
	}
	return cmd
}

func sideRow(label string, s daemon.Side) []string {
	if s.Machine == "" { // a folder, or a file that has since been removed
		return []string{label, "-", "-", "-", s.Path}
	}
	return []string{label, s.Machine, timeText(s.Time), bytesText(s.Size), s.Path}
}
