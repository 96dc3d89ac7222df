package main

import (
	"strconv"

	"github.com/spf13/cobra"

	"longdrawer/cmd/longdrawer/daemon"
	"longdrawer/store/history"
)

func (a *app) trashCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "trash",
		Short: "List what was deleted, on any machine, newest first",
		Args:  cobra.NoArgs,
	}
	return asListing(cmd, a, daemon.Trash, printTrash, "The trash is empty.")
}

func printTrash(list []history.Trashed) error {
	rows := [][]string{{"DELETED", "MACHINE", "FILES", "SIZE", "PATH"}}
	for _, t := range list {
		rows = append(rows, []string{timeText(t.Time), t.Machine, strconv.Itoa(t.Files), bytesText(t.Size), withSlash(t.Path, t.Dir)})
	}
	defer notef("To bring one back: longdrawer restore PATH")
	return printTable(rows)
}
