package main

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"longdrawer/cmd/longdrawer/daemon"
	"longdrawer/store/roster"
	"longdrawer/store/usertext"
)

const gateExample = "longdrawer gate drawer -- -rasp1 '*'"

func (a *app) gateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "gate [drawer|blobs [--] PATTERN...]",
		Short: "Show or set which machines take part in the drawer and the blobs (founder only)",
		Long: "Show or set which machines take part in the drawer and the blobs. Only the founder can set a gate.\n" +
			"A pattern is a glob on machine names, with or without their suffix; a leading - shuts out. The first that\n" +
			"matches wins, and a machine that none matches is shut out. It keeps what it has.",
		Example:   "  " + gateExample + "\n  longdrawer gate blobs 'web-*' builder\n  longdrawer gate drawer '*'",
		ValidArgs: []string{string(roster.Drawer), string(roster.Blobs)},
	}
	asJSON := jsonFlag(cmd)
	cmd.SetFlagErrorFunc(func(_ *cobra.Command, err error) error {
		return usageError{fmt.Errorf("%w; put -- before patterns that start with -, as in: %s", err, gateExample)}
	})
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) > 0 && !slices.Contains(cmd.ValidArgs, args[0]) {
			return usageError{fmt.Errorf("there is no gate %q: say drawer or blobs, as in: %s", args[0], gateExample)}
		}
		gates, err := a.gates(cmd, args)
		if err != nil {
			return err
		}
		return printGates(gates, *asJSON)
	}
	return cmd
}

// gates sets a gate if there are patterns, and returns those that the arguments name.
func (a *app) gates(cmd *cobra.Command, args []string) ([]daemon.Gate, error) {
	if len(args) < 2 {
		gates, err := ask(cmd, a, daemon.Gates, daemon.None{})
		return slices.DeleteFunc(gates, func(g daemon.Gate) bool { return len(args) > 0 && string(g.Scope) != args[0] }), err
	}
	patterns := args[1:]
	if err := checkGate(patterns); err != nil {
		return nil, usageError{err}
	}
	gate, err := ask(cmd, a, daemon.SetGate, daemon.Gate{Scope: roster.Scope(args[0]), Patterns: patterns})
	if err != nil {
		return nil, err
	}
	for _, pattern := range patterns {
		matches := func(name string) bool { return roster.Matches(strings.TrimPrefix(pattern, "-"), name) }
		if !slices.ContainsFunc(slices.Concat(gate.In, gate.Out), matches) {
			notef("%s matches no machine at present. Quote a * to keep it from the shell.", usertext.ShellQuote(pattern))
		}
	}
	return []daemon.Gate{gate}, nil
}

// checkGate catches "-rasp1" alone, which reads as "all but rasp1" and would mean "no one".
func checkGate(patterns []string) error {
	if !slices.ContainsFunc(patterns, func(p string) bool { return p == "-*" || !strings.HasPrefix(p, "-") }) {
		return errors.New("that would shut out every machine; end with '*' to let the rest in, as in: " + gateExample)
	}
	return roster.CheckPatterns(patterns)
}

func printGates(gates []daemon.Gate, asJSON bool) error {
	rows := [][]string{{"GATE", "PATTERNS", "SHUT OUT"}}
	for i, g := range gates {
		rows = append(rows, []string{string(g.Scope), cmp.Or(strings.Join(g.Patterns, " "), "*"), cmp.Or(strings.Join(g.Out, ", "), "no one")})
		gates[i].Patterns, gates[i].In, gates[i].Out = append([]string{}, g.Patterns...), append([]string{}, g.In...), append([]string{}, g.Out...)
	}
	if asJSON {
		return printJSONList(gates)
	}
	return printTable(rows)
}
