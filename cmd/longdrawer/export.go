package main

import (
	"errors"
	"fmt"
	"path/filepath"

	"github.com/spf13/cobra"

	"longdrawer/cmd/longdrawer/daemon"
)

func (a *app) exportCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "export DIR",
		Short: "Write the drawer out as plain files",
		Long: "Copies the drawer, with modes, times, symlinks and user.* attributes, into DIR, which must be empty or new. " +
			"It needs no FUSE, daemon or network, and writes nothing outside DIR.",
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			dir, err := a.exportFolder(args[0])
			if err != nil {
				return err
			}
			result, err := ask(cmd, a, daemon.Export, dir)
			if err != nil {
				return err
			}
			printf("Exported to %s (files: %d, %s).", dir, result.Files, bytesText(result.Bytes))
			for _, name := range result.Special {
				notef("Left out %s, which is a FIFO, socket or device.", name)
			}
			if result.Plain > 0 {
				notef("That filesystem refused the modes or attributes of some entries (%d).", result.Plain)
			}
			for _, name := range result.Missing {
				notef("Left out %s: its content is damaged, or has not arrived.", name)
			}
			if len(result.Missing) > 0 {
				return errors.New("the export is incomplete; with a peer online, run: longdrawer mount && longdrawer wait && longdrawer check --repair")
			}
			return nil
		},
	}
}

// exportFolder resolves what was typed, and refuses a place where the export would copy itself.
func (a *app) exportFolder(typed string) (string, error) {
	dir, err := filepath.Abs(typed)
	if err != nil {
		return "", err
	}
	dir = daemon.RealPath(dir)
	mounts := a.state.LastMounts()
	for _, own := range []string{mounts.Drawer, mounts.Blobs, string(a.state)} {
		if own != "" && daemon.Within(daemon.RealPath(own), dir) {
			return "", fmt.Errorf("%s is inside %s; name a folder elsewhere", typed, own)
		}
	}
	return dir, nil
}
