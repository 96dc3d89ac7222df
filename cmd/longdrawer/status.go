package main

import (
	"github.com/spf13/cobra"

	"longdrawer/cmd/longdrawer/daemon"
	"longdrawer/cmd/longdrawer/status"
)

func (a *app) statusCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "status [PATH]",
		Short: "Say whether everything here is safe on another machine, and if not, why",
		Long: "Says whether everything here is safe on another machine, as those machines have confirmed it.\n" +
			"With PATH, says which machines hold that file or folder as it is now.",
		Args: cobra.MaximumNArgs(1),
	}
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) == 1 {
			return a.statusOfPath(cmd, args[0], *asJSON)
		}
		report, err := ask(cmd, a, daemon.Status, daemon.None{})
		switch {
		case err != nil:
			return err
		case *asJSON:
			report.FillLists()
			return printJSON(report)
		}
		return printReport(report)
	}
	return cmd
}

func (a *app) statusOfPath(cmd *cobra.Command, typed string, asJSON bool) error {
	path, err := daemon.DrawerPath(a.state, typed)
	if err != nil {
		return err
	}
	holding, err := ask(cmd, a, daemon.Holders, path)
	switch {
	case err != nil:
		return err
	case asJSON:
		return printJSON(holding)
	}
	printf("%s", holding.Summary)
	return printSection("Machines:", holding.Rows())
}

func printReport(r status.Report) error {
	printf("%s", r.Summary)
	if r.Mounted {
		printf("This machine is %s, mounted on %s.", r.Name, r.Drawer)
	} else {
		printf("This machine is %s. It is not mounted, so nothing syncs. To start: longdrawer mount", r.Name)
	}
	var machines, transfers [][]string
	for _, m := range r.Machines {
		machines = append(machines, m.Columns(r.Time))
	}
	for _, t := range r.Transfers {
		transfers = append(transfers, t.Columns())
	}
	if err := printSection("Machines:", machines); err != nil {
		return err
	}
	if err := printSection("Transfers:", transfers); err != nil {
		return err
	}
	for _, w := range r.Warnings {
		printf("")
		printf("Warning: %s", w.Text)
		printf("  %s", w.Remedy)
	}
	return nil
}

func printSection(title string, rows [][]string) error {
	if len(rows) == 0 {
		return nil
	}
	printf("")
	printf("%s", title)
	for _, row := range rows {
		row[0] = "  " + row[0]
	}
	return printTable(rows)
}
