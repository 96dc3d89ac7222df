package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"syscall"

	systemd "github.com/coreos/go-systemd/v22/daemon"
	"github.com/spf13/cobra"

	"longdrawer/cmd/longdrawer/daemon"
	"longdrawer/cmd/longdrawer/state"
	"longdrawer/store/roster"
	"longdrawer/store/usertext"
)

const blobsSuffix = "-blobs"

func (a *app) mountCommand() *cobra.Command {
	var (
		options           daemon.Options
		adopt, foreground bool
	)
	cmd := &cobra.Command{
		Use:   "mount [DIR]",
		Short: "Mount the drawer and the blobs, and start syncing",
		Long: "Mounts the drawer on DIR and the blobs on DIR-blobs, and returns once both answer.\n" +
			"DIR is where the drawer last was, or ~/longdrawer the first time.",
		Args: cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			if len(args) == 1 {
				options.Drawer = args[0]
			}
			if options.Mounts, err = completeMounts(options.Mounts, a.state.LastMounts()); err != nil {
				return err
			}
			options.Source = string(a.state)
			if adopt {
				options.Files = daemon.AdoptFiles
			}
			if foreground {
				return a.serve(cmd.Context(), options, os.Stderr, notifyReady)
			}
			return a.mountInBackground(cmd.Context(), options)
		},
	}
	cmd.Flags().StringVar(&options.Blobs, "blobs", "", "mount the blobs on `DIR` (default: the drawer's folder with -blobs added)")
	cmd.Flags().StringVar(&options.Name, "name", "", "call a new machine `NAME`, plus a short suffix (default: the host name)")
	cmd.Flags().BoolVar(&adopt, "adopt", false, "bring the files already in DIR into the drawer, and move the originals aside")
	cmd.Flags().BoolVar(&foreground, "foreground", false, "stay in the foreground and log to stderr, as under systemd")
	return cmd
}

// completeMounts fills in what was not typed, and makes both paths real.
func completeMounts(m, last state.Mounts) (_ state.Mounts, err error) {
	if m.Drawer == "" {
		m.Drawer = last.Drawer
	}
	if m.Drawer == "" {
		home, err := os.UserHomeDir()
		if err != nil {
			return m, fmt.Errorf("%w; name the folder: longdrawer mount DIR", err)
		}
		m.Drawer = filepath.Join(home, "longdrawer")
	}
	if m.Drawer, err = filepath.Abs(m.Drawer); err != nil {
		return m, err
	}
	drawer := daemon.RealPath(m.Drawer)
	if m.Blobs == "" && drawer == last.Drawer {
		m.Blobs = last.Blobs
	}
	if m.Blobs == "" {
		m.Blobs = m.Drawer + blobsSuffix
	}
	m.Blobs, err = filepath.Abs(m.Blobs)
	return state.Mounts{Drawer: drawer, Blobs: daemon.RealPath(m.Blobs)}, err
}

func (a *app) mountInBackground(ctx context.Context, options daemon.Options) error {
	if at, err := daemon.Where.Do(ctx, a.state, daemon.None{}, nil); err == nil && at == options.Mounts {
		notef("Already mounted on %s.", at.Drawer)
		return nil
	}
	here, _ := syscall.Getwd() // with no symlinks, like the drawer's path
	if err := (launch{state: a.state, options: options}).start(ctx); err != nil {
		return err
	}
	report, err := daemon.Status.Do(ctx, a.state, daemon.None{}, nil)
	if err != nil {
		return err
	}
	notef("Mounted %s and %s as %s.", report.Drawer, report.Blobs, report.Name)
	if options.Name != "" && roster.BaseName(report.Name) != options.Name {
		notef("A machine keeps its first name, so --name had no effect.")
	}
	if daemon.Within(options.Drawer, here) {
		notef("This shell is still in the folder under the mount. To enter the drawer: cd %s", usertext.ShellQuote(here))
	}
	if len(report.Machines) == 0 {
		notef("To add a second machine: longdrawer invite")
	}
	return nil
}

// serve makes this process the daemon.
func (a *app) serve(ctx context.Context, options daemon.Options, console io.Writer, ready func() error) error {
	bar := newProgressBar()
	defer bar.close()
	return daemon.Serve(ctx, a.state, options, daemon.Starter{
		Progress: bar.step,
		Console:  console,
		Note: func(format string, args ...any) {
			bar.close()
			notef(format, args...)
		},
		Ready: func() error {
			bar.close()
			return ready()
		},
	})
}

// notifyReady does nothing unless systemd has asked.
func notifyReady() error {
	_, err := systemd.SdNotify(true, systemd.SdNotifyReady)
	return err
}
