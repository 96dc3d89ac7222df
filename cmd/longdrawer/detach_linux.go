package main

import (
	"bytes"
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"math"
	"os"
	"os/exec"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"

	"longdrawer/cmd/longdrawer/daemon"
	"longdrawer/cmd/longdrawer/state"
)

// The daemon is this program run again. It shares the caller's stderr and process group until both mounts answer:
// its errors then reach the user as they are, and autofs and systemd know a mounter by its process group.

// The daemon reads its options from stdin, and inherits these descriptors.
const (
	readyFD = 3 + iota
	firstMountFD
)

// errReported is the failure of a daemon that has already said why.
var errReported = errors.New("the daemon did not start")

// launch is a daemon to start.
type launch struct {
	state       state.Dir
	options     daemon.Options
	connections []*os.File          // become firstMountFD and on; start closes them
	as          *syscall.Credential // nil for this user
	env         []string            // nil for this process's
}

// start returns once the daemon is ready or has ended.
func (l launch) start(ctx context.Context) error {
	ready, signalReady, err := os.Pipe()
	if err != nil {
		return err
	}
	defer ready.Close()
	inherited := append([]*os.File{signalReady}, l.connections...)
	cmd, err := l.spawn(inherited)
	for _, f := range inherited {
		_ = f.Close()
	}
	if err != nil {
		return fmt.Errorf("start the daemon: %w", err)
	}
	defer context.AfterFunc(ctx, func() { _ = cmd.Process.Signal(syscall.SIGTERM) })()
	if n, _ := ready.Read(make([]byte, 1)); n == 1 {
		return nil
	}
	_ = cmd.Wait()
	switch {
	case ctx.Err() != nil:
		return ctx.Err()
	case cmd.ProcessState.ExitCode() > 0:
		return errReported
	}
	return fmt.Errorf("the daemon ended before it had mounted (%s); see %s", cmd.ProcessState, l.state.Log())
}

func (l launch) spawn(inherited []*os.File) (*exec.Cmd, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	var options bytes.Buffer
	if err := gob.NewEncoder(&options).Encode(l.options); err != nil {
		return nil, err
	}
	// A lock or a pipe that the caller left open must not stay held by the daemon. Kernels before 5.11 refuse.
	_ = unix.CloseRange(readyFD, math.MaxUint32, unix.CLOSE_RANGE_CLOEXEC)
	cmd := &exec.Cmd{
		Path: self, Args: []string{"longdrawer", "daemon", "--state", string(l.state)}, Env: l.env, Dir: "/",
		Stdin: &options, Stderr: os.Stderr, ExtraFiles: inherited, SysProcAttr: &syscall.SysProcAttr{Credential: l.as},
	}
	return cmd, cmd.Start()
}

// daemonCommand is the other end of launch.
func (a *app) daemonCommand() *cobra.Command {
	return &cobra.Command{
		Use:    "daemon",
		Hidden: true,
		Args:   cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			var pipe unix.Stat_t
			if unix.Fstat(readyFD, &pipe) != nil || pipe.Mode&unix.S_IFMT != unix.S_IFIFO {
				return errors.New("this is how `mount` starts the daemon; to run one by hand: longdrawer mount --foreground")
			}
			var options daemon.Options
			if err := gob.NewDecoder(os.Stdin).Decode(&options); err != nil {
				return fmt.Errorf("read the daemon's options: %w", err)
			}
			for fd := readyFD; fd < firstMountFD+len(options.Attached); fd++ {
				unix.CloseOnExec(fd)
			}
			return a.serve(cmd.Context(), options, nil, a.detach)
		},
	}
}

// detach lets go of the caller's session and output, and then tells it that all is ready.
func (a *app) detach() error {
	signal.Ignore(syscall.SIGHUP)
	if _, err := unix.Setsid(); err != nil {
		return fmt.Errorf("leave the session: %w", err)
	}
	crashes, err := os.OpenFile(a.state.Path("crash.log"), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil { // a full disk must not keep the drawer from mounting
		if crashes, err = os.OpenFile(os.DevNull, os.O_WRONLY, 0); err != nil {
			return err
		}
	}
	defer crashes.Close()
	if err := unix.Dup3(int(crashes.Fd()), unix.Stderr, 0); err != nil {
		return err
	}
	ready := os.NewFile(readyFD, "ready")
	_, _ = ready.Write([]byte{1}) // a caller that has gone needs no answer
	return ready.Close()
}
