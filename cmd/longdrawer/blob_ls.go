package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"longdrawer/cmd/longdrawer/daemon"
	"longdrawer/store/catalog"
	"longdrawer/sync/depot"
)

func (a *app) blobListCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "ls",
		Aliases: []string{"list"},
		Short:   "List the blobs, how much of each is here, and how far its targets have got",
		Args:    cobra.NoArgs,
	}
	return asListing(cmd, a, daemon.ListBlobs, printBlobs, "No blobs. To share one: longdrawer blob add FILE")
}

func printBlobs(entries []depot.Entry) error {
	rows := [][]string{{"NAME", "SHA-256", "SIZE", "HERE", "SEEDER", "EXPIRES", ""}}
	for _, e := range entries {
		rows = append(rows, blobRows(e)...)
	}
	return printTable(rows)
}

// blobRows is a blob's row, and under it one for each machine that wants it whole.
func blobRows(e depot.Entry) [][]string {
	var notes []string
	for _, note := range []struct {
		applies bool
		text    string
	}{{e.Pinned, "pinned"}, {e.Durable, "durable"}, {e.Replaced, "replaced"}, {len(e.Targets) > 0, "for " + strings.Join(e.Targets, " ")}} {
		if note.applies {
			notes = append(notes, note.text)
		}
	}
	rows := [][]string{{
		e.Name, e.SHA256.Short(), bytesText(e.Size), share(e.Here, e.Size), e.Seeder, expiry(e.Expires), strings.Join(notes, ", "),
	}}
	for _, c := range e.Machines {
		here := ""
		if c.State == catalog.Complete || c.Here > 0 {
			here = share(c.Here, e.Size)
		}
		if c.State != depot.Seeding {
			rows = append(rows, []string{"  " + c.Name, string(c.State), "", here, "", "", c.Reason})
		}
	}
	return rows
}

// share never rounds to 0% or 100%.
func share(part, whole int64) string {
	switch {
	case part >= whole:
		return "100%"
	case part > 0 && part*100 < whole:
		return "<1%"
	}
	return fmt.Sprintf("%d%%", part*100/whole)
}
