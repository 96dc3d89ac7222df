package main

import (
	"github.com/spf13/cobra"

	"longdrawer/cmd/longdrawer/daemon"
)

func (a *app) gcCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "gc",
		Short: "Give back now the disk that old content takes",
		Long: "Erases content that no file, blob, open handle or retained version uses. The daemon does this by itself; " +
			"the history setting in config.yaml says how long old versions are retained.",
		Args: cobra.NoArgs,
	}
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		result, err := ask(cmd, a, daemon.Collect, daemon.None{})
		if err != nil {
			return err
		}
		if *asJSON {
			return printJSON(result)
		}
		printf("Freed %s.", bytesText(result.Bytes))
		if result.GivenUp > 0 {
			notef("The disk is short, so the oldest history went early (versions: %d).", result.GivenUp)
		}
		return nil
	}
	return cmd
}
