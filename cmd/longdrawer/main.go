// Longdrawer is a folder that syncs itself between machines, with no server.
package main

import (
	"context"
	"errors"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"
)

// Exit codes. docs/commands.md lists them.
const (
	exitFailed      = 1
	exitUsage       = 2
	exitInterrupted = 130
)

// usageError is a command line that cannot be understood.
type usageError struct{ error }

func main() { os.Exit(run()) }

func run() int {
	signals := []os.Signal{os.Interrupt, syscall.SIGTERM}
	if !signal.Ignored(syscall.SIGHUP) { // as under nohup
		signals = append(signals, syscall.SIGHUP)
	}
	ctx, stop := signal.NotifyContext(context.Background(), signals...)
	defer stop()
	context.AfterFunc(ctx, func() { signal.Reset(os.Interrupt) }) // a second Ctrl-C kills

	if strings.HasPrefix(filepath.Base(os.Args[0]), "mount.") {
		return runHelper(ctx, os.Args[1:])
	}
	a := &app{}
	cmd, err := a.root().ExecuteContextC(ctx)
	switch {
	case err == nil:
		return 0
	case ctx.Err() != nil && errors.Is(err, context.Canceled):
		return exitInterrupted
	case errors.Is(err, errReported):
		return exitFailed
	case !a.started || errors.As(err, new(usageError)):
		printError(err)
		notef("See: %s --help", cmd.CommandPath())
		return exitUsage
	}
	printError(err)
	return exitFailed
}
