package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"longdrawer/cmd/longdrawer/daemon"
	"longdrawer/fs/mount"
)

// leavingLimit is how long to wait for the daemon of a drawer that was just unmounted to take its blobs away.
const leavingLimit = 10 * time.Second

// startForOther mounts as root, and hands the connections to a daemon that never has root's rights.
func (l *launch) startForOther(ctx context.Context) (err error) {
	l.options.Attached = map[string]daemon.Attachment{}
	defer func() {
		if err != nil {
			err = errors.Join(err, l.abandon())
		}
	}()
	if err := l.options.Check(l.state); err != nil {
		return err
	}
	// The drawer goes last: that it is in the mount table tells systemd that the work is done.
	for _, dir := range []string{l.options.Blobs, l.options.Drawer} {
		if dir != "" {
			if err := l.attach(ctx, dir); err != nil {
				return err
			}
		}
	}
	return l.start(ctx)
}

func (l *launch) attach(ctx context.Context, dir string) error {
	uid, gid := int(l.as.Uid), int(l.as.Gid)
	if target, err := os.Readlink(dir); err == nil {
		return fmt.Errorf("%s is a symlink to %s; name a real folder with blobs=DIR", dir, target)
	}
	if err := l.vacate(ctx, dir); err != nil {
		return err
	}
	_, err := os.Lstat(dir)
	isNew := errors.Is(err, fs.ErrNotExist)
	hasFiles, err := daemon.MakeMountPoint(dir)
	if err == nil && isNew {
		err = os.Lchown(dir, uid, gid) // so that the user can mount there too
	}
	if err != nil {
		return err
	}
	connection, err := mount.AttachFor(dir, l.options.MountOptions(dir), uid, gid)
	if err != nil {
		return err
	}
	l.options.Attached[dir] = daemon.Attachment{FD: firstMountFD + len(l.connections), HidesFiles: hasFiles}
	l.connections = append(l.connections, connection)
	return nil
}

// vacate removes this drawer's dead mount from dir, or waits for a live one to go, so that mount can follow umount at once.
func (l *launch) vacate(ctx context.Context, dir string) error {
	for start := time.Now(); time.Since(start) < leavingLimit && ctx.Err() == nil; time.Sleep(10 * time.Millisecond) {
		if !l.isMounted(dir) {
			break
		}
		if l.isDead(dir) && l.isMounted(dir) {
			return mount.Abandon(dir)
		}
	}
	return ctx.Err()
}

// isDead asks as the mount's user: to anyone else, root included, the kernel shows a dead mount as a live one.
func (l *launch) isDead(dir string) bool {
	self, err := os.Executable()
	probe := &exec.Cmd{
		Path: self, Args: []string{"longdrawer", "is-dead", dir}, Env: l.env, Dir: "/", SysProcAttr: &syscall.SysProcAttr{Credential: l.as},
	}
	return err == nil && probe.Run() == nil
}

// isDeadCommand is the other end of isDead.
func isDeadCommand() *cobra.Command {
	return &cobra.Command{
		Use:    "is-dead DIR",
		Hidden: true,
		Args:   cobra.ExactArgs(1),
		RunE: func(_ *cobra.Command, args []string) error {
			at, err := mount.Find(args[0])
			if err == nil && !at.Dead() {
				return mount.ErrMounted
			}
			return err
		},
	}
}

// abandon takes away the mounts of a daemon that did not start.
func (l *launch) abandon() (err error) {
	for _, connection := range l.connections {
		_ = connection.Close()
	}
	for dir := range l.options.Attached {
		err = errors.Join(err, mount.Abandon(dir))
	}
	return err
}
