package daemon

import (
	"context"
	"errors"
	"os"
	"slices"

	"longdrawer/cmd/longdrawer/control"
	"longdrawer/cmd/longdrawer/state"
	"longdrawer/cmd/longdrawer/status"
	"longdrawer/fs/mount"
	"longdrawer/store/bell"
)

var (
	// Where tells where the running daemon is mounted.
	Where = newCall("where", whileMounted, (*daemon).where)

	unmount = newCall("unmount", whileMounted, (*daemon).unmount)
)

type filesystem struct {
	dir    string
	attach func(dir string, o mount.Options) (*mount.Mount, error)
	live   *mount.Mount
}

// mount has a filesystem mounted on dir once the tasks are running. An empty dir leaves it out.
func (d *daemon) mount(dir string, attach func(dir string, o mount.Options) (*mount.Mount, error)) {
	fs := &filesystem{dir: dir, attach: attach}
	switch dir {
	case "":
	case d.options.Drawer:
		d.mounts = slices.Insert(d.mounts, 0, fs)
	default:
		d.mounts = append(d.mounts, fs)
		d.onStatus(func(r *status.Report) {
			if fs.gone() {
				r.Warn("blobs-unmounted", dir+" has been unmounted.", "To have it back: longdrawer unmount && longdrawer mount")
			}
		})
	}
}

func (d *daemon) attachAll() (err error) {
	for _, fs := range d.mounts {
		o := d.options.MountOptions(fs.dir)
		o.FD, o.Log = d.options.Attached[fs.dir].FD, d.log
		if fs.live, err = fs.attach(fs.dir, o); err != nil {
			return err
		}
	}
	if err := d.dir.RecordMounts(d.options.Mounts); err != nil {
		d.log.Warn("cannot record where the drawer is mounted", "error", err)
	}
	return nil
}

func (d *daemon) detachAll() (err error) {
	for _, fs := range d.mounts {
		if fs.live != nil {
			err = errors.Join(err, fs.live.Detach())
		}
	}
	return err
}

// gone asks the mount table, which knows of an umount before the filesystem does.
func (fs *filesystem) gone() bool {
	entries, err := mount.List()
	return err == nil && !slices.Contains(entries, fs.live.Entry())
}

func (d *daemon) where(context.Context, None, control.Progress) (state.Mounts, error) {
	if d.mounts[0].gone() {
		return state.Mounts{}, ErrNotMounted
	}
	return d.options.Mounts, nil
}

// unmount looks at the blobs before it takes the drawer away, so that a refusal leaves both mounted.
func (d *daemon) unmount(context.Context, None, control.Progress) (status.Report, error) {
	for _, fs := range d.mounts[1:] {
		if err := fs.live.CheckIdle(); err != nil {
			return status.Report{}, err
		}
	}
	if err := d.mounts[0].live.Unmount(); err != nil {
		return status.Report{}, err
	}
	defer d.stop(errUnmounted)
	return d.report(), nil
}

// Stop unmounts, unless a mount is busy, and returns the daemon's last status once it has closed the store.
// With no daemon it clears what a crash left mounted, and returns the zero Report.
func Stop(ctx context.Context, dir state.Dir) (last status.Report, err error) {
	for {
		if !last.Mounted {
			last, err = unmount.Do(ctx, dir, None{}, nil)
			if err != nil && !errors.Is(err, ErrNotMounted) && !errors.Is(err, control.ErrHungUp) {
				return last, err
			}
		}
		unlock, err := dir.Lock()
		switch {
		case err == nil:
			return last, errors.Join(clearDead(dir.LastMounts()), unlock())
		case errors.Is(err, os.ErrNotExist):
			return last, nil
		case !errors.Is(err, state.ErrLocked):
			return last, err
		}
		if _, err := Where.Do(ctx, dir, None{}, nil); err == nil && last.Mounted {
			return last, nil // systemd or autofs has already started the next daemon
		}
		if !bell.Pause(ctx, lockRetry) {
			return last, ctx.Err()
		}
	}
}

func clearDead(m state.Mounts) error {
	for _, dir := range []string{m.Drawer, m.Blobs} {
		if dir == "" {
			continue
		}
		if err := mount.Clear(dir); err != nil && !errors.Is(err, mount.ErrMounted) {
			return err
		}
	}
	return nil
}
