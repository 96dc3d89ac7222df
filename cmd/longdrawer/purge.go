package main

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"longdrawer/cmd/longdrawer/daemon"
	"longdrawer/cmd/longdrawer/status"
	"longdrawer/store/usertext"
)

const maxAnswer = 64

func (a *app) purgeCommand() *cobra.Command {
	var yes bool
	cmd := &cobra.Command{
		Use:   "purge PATH",
		Short: "Erase a file or folder, in all its versions, from every machine",
		Long: "Deletes PATH and erases its content from every machine's disk; those that are off do so when they return.\n" +
			"Names, sizes, times and hashes stay in the ledger. It cannot be undone.",
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			path, err := daemon.DrawerPath(a.state, args[0])
			if err != nil {
				return err
			}
			if !yes {
				if err := a.confirmPurge(cmd, path); err != nil {
					return err
				}
			}
			purged, err := ask(cmd, a, daemon.Purge, path)
			if err != nil {
				return err
			}
			printf("Purged %s of %s.", status.Count(purged.Versions, "version"), path)
			return nil
		},
	}
	cmd.Flags().BoolVarP(&yes, "yes", "y", false, "do not ask first")
	return cmd
}

func (a *app) confirmPurge(cmd *cobra.Command, path string) error {
	extent, err := ask(cmd, a, daemon.PreviewPurge, path)
	if err != nil {
		return err
	}
	fmt.Fprintf(os.Stderr, "Erase %s (%s, %s) from every machine? This cannot be undone. [y/N] ",
		usertext.Safe(path), status.Count(extent.Versions, "version"), bytesText(extent.Size))
	line, err := interruptibly(cmd.Context(), func() ([]byte, error) {
		line, _ := bufio.NewReader(io.LimitReader(os.Stdin, maxAnswer)).ReadBytes('\n') // no answer is a no
		return line, nil
	})
	if !bytes.HasSuffix(line, []byte("\n")) || !term.IsTerminal(int(os.Stdin.Fd())) {
		fmt.Fprintln(os.Stderr)
	}
	if answer := strings.ToLower(strings.TrimSpace(string(line))); err == nil && answer != "y" && answer != "yes" {
		err = errors.New("nothing was purged; to purge without being asked, add: --yes")
	}
	return err
}
