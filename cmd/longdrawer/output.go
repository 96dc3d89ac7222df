package main

import (
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/dustin/go-humanize"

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

func printJSON[T any](value T) error {
	enc := json.NewEncoder(os.Stdout)
	enc.SetIndent("", "  ")
	enc.SetEscapeHTML(false)
	return enc.Encode(value)
}

// printJSONList prints an empty list as [], where printJSON would print null.
func printJSONList[T any](list []T) error { return printJSON(append([]T{}, list...)) }

// printError indents every line but the first, so that a name with a line break cannot pass for a message.
func printError(err error) {
	lines := strings.Split(strings.TrimSpace(err.Error()), "\n")
	for i, line := range lines {
		lines[i] = usertext.Safe(strings.TrimLeft(line, "\t"))
	}
	fmt.Fprintln(os.Stderr, "longdrawer:", strings.Join(lines, "\n  "))
}

// timeText is in the form that restore --at takes.
func timeText(t time.Time) string { return t.Local().Format(time.DateTime) }

func bytesText(n int64) string { return humanize.IBytes(uint64(max(n, 0))) }

func withSlash(path string, dir bool) string {
	if dir {
		return path + "/"
	}
	return path
}

func expiry(t time.Time) string {
	if t.IsZero() {
		return "never"
	}
	return t.Local().Format("2006-01-02 15:04")
}
