package main

import (
	"os"
	"os/exec"
	"syscall"

	"github.com/spf13/cobra"

	"longdrawer/cmd/longdrawer/daemon"
)

func (a *app) uiCommand() *cobra.Command {
	var noOpen bool
	cmd := &cobra.Command{
		Use:   "ui",
		Short: "Show the fleet, files, conflicts, history and blobs in a web page",
		Long: "Prints the address of the status page, and opens it if there is a desktop.\n" +
			"The page answers only this user, on this machine, until the drawer is unmounted.",
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			url, err := ask(cmd, a, daemon.PageURL, daemon.None{})
			if err != nil {
				return err
			}
			printf("%s", url)
			if !noOpen && os.Getenv("DISPLAY")+os.Getenv("WAYLAND_DISPLAY") != "" {
				openBrowser(url)
			}
			return nil
		},
	}
	cmd.Flags().BoolVar(&noOpen, "no-open", false, "only print the address")
	return cmd
}

// openBrowser does not wait, and starts it outside the drawer, which it would keep busy.
func openBrowser(url string) {
	browser := exec.Command("xdg-open", url)
	browser.Dir, browser.SysProcAttr = "/", &syscall.SysProcAttr{Setsid: true}
	if err := browser.Start(); err != nil {
		notef("Open that address in a browser; it could not be done from here: %v", err)
	}
}
