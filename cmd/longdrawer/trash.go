package main

import (
	"strconv"

	"github.com/spf13/cobra"

	"longdrawer/cmd/longdrawer/daemon"
)

func (a *app) trashCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "trash",
		Short: "List what was deleted, on any machine, newest first",
		Args:  cobra.NoArgs,
	}
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		list, err := ask(cmd, a, daemon.Trash, daemon.None{})
		switch {
		case err != nil:
			return err
		case *asJSON:
			return printJSONList(list)
		case len(list) == 0:
			notef("The trash is empty.")
			return nil
		}
		rows := [][]string{{"DELETED", "MACHINE", "FILES", "SIZE", "PATH"}}
		for _, t := range list {
			rows = append(rows, []string{timeText(t.Time), t.Machine, strconv.Itoa(t.Files), bytesText(t.Size), withSlash(t.Path, t.Dir)})
		}
		defer notef("To bring one back: longdrawer restore PATH")
		return printTable(rows)
	}
	return cmd
}
