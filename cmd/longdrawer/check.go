package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"longdrawer/cmd/longdrawer/daemon"
	"longdrawer/store/check"
)

func (a *app) checkCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "check",
		Short: "Verify every stored byte, signature and name",
		Long: "Verifies the database's files, each machine's chain and its signatures, every chunk against its hash, and " +
			"the drawer against the ledger. Exits 1 if anything is wrong.",
		Args: cobra.NoArgs,
	}
	repair := cmd.Flags().Bool("repair", false, "fetch what is damaged from peers, and rebuild the views from the ledger")
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		report, err := ask(cmd, a, daemon.Check, *repair)
		if err != nil {
			return err
		}
		if !*asJSON {
			printCheck(report)
		} else if err := printCheckJSON(report); err != nil {
			return err
		}
		if len(report.Problems) > 0 {
			return fmt.Errorf("the store is damaged; %s", a.checkRemedy(report, *repair))
		}
		return nil
	}
	return cmd
}

func printCheck(r check.Report) {
	for _, problem := range r.Problems {
		printf("%s", problem.Text)
	}
	printf("Checked: segments %d, chunks %d, files %d. Repaired: %d. Problems: %d.",
		r.Segments, r.Chunks, r.Files, r.Repaired, len(r.Problems))
	for _, note := range r.Notes {
		notef("Note: %s.", note)
	}
}

func printCheckJSON(r check.Report) error {
	r.Problems, r.Notes = append([]check.Problem{}, r.Problems...), append([]string{}, r.Notes...)
	return printJSON(r)
}

func (a *app) checkRemedy(r check.Report, repaired bool) string {
	switch {
	case r.Problems[0].Kind == check.Database:
		return "copy out what is only here with `longdrawer export DIR`, then fill this machine from its peers: " +
			"longdrawer unmount && " + a.state.SetDatabaseAside() + " && longdrawer mount"
	case repaired:
		return "with this machine mounted and another that has the data online, run again: longdrawer check --repair"
	}
	return "run: longdrawer check --repair"
}
