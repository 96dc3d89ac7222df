package main

import (
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"longdrawer/cmd/longdrawer/config"
	"longdrawer/store/usertext"
)

// printf writes one line of results to stdout, with anything that a terminal would obey escaped.
func printf(format string, args ...any) {
	fmt.Fprintln(os.Stdout, usertext.Safe(fmt.Sprintf(format, args...)))
}

// notef is printf for everything that is not a result: it writes to stderr.
func notef(format string, args ...any) {
	fmt.Fprintln(os.Stderr, usertext.Safe(fmt.Sprintf(format, args...)))
}

// printTable writes rows in aligned columns, escaped as by printf.
func printTable(rows [][]string) error {
	w := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		cells := make([]string, len(row))
		for i, cell := range row {
			cells[i] = usertext.Safe(cell)
		}
		fmt.Fprintln(w, strings.TrimRight(strings.Join(cells, "\t"), "\t"))
	}
	return w.Flush()
}

func jsonFlag(cmd *cobra.Command) *bool { return cmd.Flags().Bool("json", false, "print JSON") }

func printJSON[T any](value T) error {
	enc := json.NewEncoder(os.Stdout)
	enc.SetIndent("", "  ")
	enc.SetEscapeHTML(false)
	return enc.Encode(value)
}

// printJSONList prints an empty list as [], where printJSON would print null.
func printJSONList[T any](list []T) error { return printJSON(append([]T{}, list...)) }

// durationFlag takes lengths of time as config.yaml does: 90s, 7d, forever.
type durationFlag time.Duration

func (d *durationFlag) Type() string { return "duration" }

func (d *durationFlag) String() string {
	switch *d {
	case 0:
		return "0"
	case durationFlag(config.Forever):
		return "forever"
	}
	if day := 24 * time.Hour; time.Duration(*d)%day == 0 {
		return fmt.Sprintf("%dd", time.Duration(*d)/day)
	}
	return strings.NewReplacer("h0m0s", "h", "m0s", "m").Replace(time.Duration(*d).String())
}

func (d *durationFlag) Set(s string) error {
	parsed, err := config.ParseDuration(s)
	*d = durationFlag(parsed)
	return err
}
