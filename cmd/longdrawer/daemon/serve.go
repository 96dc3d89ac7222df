package daemon

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"

	"longdrawer/cmd/longdrawer/control"
	"longdrawer/cmd/longdrawer/state"
	"longdrawer/fs/mount"
	"longdrawer/store/bell"
)

// Options says how to mount. Inside a command only Mounts is set, to where they last were.
type Options struct {
	state.Mounts        // an empty Blobs leaves that filesystem out
	Name         string // of a new machine, in place of the host's
	Files        FilesPolicy

	Source     string // for the mount table
	AllowOther bool
	AllowRoot  bool // into the drawer
	ReadOnly   bool
	Flags      []string

	// Attached holds the folders that the mount helper, as root, has already mounted for this daemon.
	Attached map[string]Attachment
}

// MountOptions is how the filesystem on dir is mounted.
func (o Options) MountOptions(dir string) mount.Options {
	return mount.Options{
		Source: o.Source, AllowOther: o.AllowOther, AllowRoot: o.AllowRoot && dir == o.Drawer, ReadOnly: o.ReadOnly, Flags: o.Flags,
	}
}

// Attachment is a folder that has been mounted, and waits to be served.
type Attachment struct {
	FD         int
	HidesFiles bool
}

// Starter is told how the start is going.
type Starter struct {
	Progress control.Progress
	Console  io.Writer // also gets the log, if set
	Note     func(format string, args ...any)
	Ready    func() error // both mounts and the control socket answer
}

// errUnmounted is why a daemon stops when all is well.
var errUnmounted = errors.New("unmounted")

// Serve mounts and runs until ctx ends or the drawer is unmounted.
func Serve(ctx context.Context, dir state.Dir, options Options, starter Starter) (err error) {
	if err := options.Check(dir); err != nil {
		return err
	}
	d, err := claim(ctx, dir, options)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, d.close()) }()
	d.online = true
	d.openLog(starter.Console)
	if err := d.start(ctx, starter); err != nil {
		return err
	}
	if err = d.serve(ctx, starter.Ready); err != nil {
		d.log.Error("stopped", "error", err)
	}
	return err
}

// claim takes the state folder, waiting for a command or a daemon that is on its way out.
func claim(ctx context.Context, dir state.Dir, options Options) (*daemon, error) {
	if err := dir.Create(); err != nil {
		return nil, err
	}
	for {
		d, err := lock(dir, options)
		if !errors.Is(err, state.ErrLocked) {
			return d, err
		}
		if at, err := Where.Do(ctx, dir, None{}, nil); err == nil {
			return nil, fmt.Errorf("%s is %w on %s; to stop it: longdrawer unmount", dir, mount.ErrMounted, at.Drawer)
		}
		if !bell.Pause(ctx, lockRetry) {
			return nil, ctx.Err()
		}
	}
}

func (d *daemon) start(ctx context.Context, starter Starter) error {
	if err := d.prepareFolders(); err != nil {
		return err
	}
	if err := d.wire(storeSteps()); err != nil {
		return err
	}
	if d.options.Files == AdoptFiles {
		if err := d.adopt(ctx, starter); err != nil {
			return err
		}
	}
	return d.wire(onlineSteps())
}

// serve starts the tasks, then the mounts, then the control socket, and stops them in the reverse order.
func (d *daemon) serve(ctx context.Context, ready func() error) (err error) {
	running, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	defer d.runTasks(context.WithoutCancel(ctx), stop, d.tasks...)()

	defer func() { err = errors.Join(err, d.detachAll()) }()
	if err := d.attachAll(); err != nil {
		return err
	}

	server, err := control.Listen(d.dir.Socket())
	if err != nil {
		return err
	}
	for _, route := range routes {
		route(d, server)
	}
	d.stop = stop
	defer d.runTasks(running, stop, task{"control socket", server.Run})()

	d.log.Info("mounted", "drawer", d.options.Drawer, "blobs", d.options.Blobs)
	if err := ready(); err != nil {
		return err
	}
	select {
	case <-d.mounts[0].live.Done():
	case <-running.Done():
		if why := context.Cause(running); ctx.Err() == nil && !errors.Is(why, errUnmounted) {
			return why
		}
	}
	d.log.Info("unmounted")
	return nil
}

// runTasks starts the tasks, and returns what ends them and waits for that.
func (d *daemon) runTasks(ctx context.Context, fail context.CancelCauseFunc, tasks ...task) (end func()) {
	ctx, cancel := context.WithCancel(ctx)
	var running sync.WaitGroup
	for _, t := range tasks {
		running.Go(func() {
			if err := t.run(ctx); err != nil && ctx.Err() == nil {
				fail(fmt.Errorf("%s: %w", t.name, err))
			}
		})
	}
	return func() {
		cancel()
		running.Wait()
	}
}
