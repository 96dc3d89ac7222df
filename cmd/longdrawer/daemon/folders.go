package daemon

import (
	"errors"
	"fmt"
	"io"
	"os"

	"longdrawer/cmd/longdrawer/state"
	"longdrawer/cmd/longdrawer/status"
	"longdrawer/fs/mount"
	"longdrawer/store/usertext"
)

// FilesPolicy says what to do about files in the folder that is to become the drawer.
type FilesPolicy int

// The policies.
const (
	RefuseFiles FilesPolicy = iota
	AdoptFiles              // import them, and move the originals aside
	CoverFiles              // mount over them, and warn: a boot must not stop for a stray file
)

// Check refuses folders inside one another: the daemon would end up waiting for its own answers.
func (o Options) Check(dir state.Dir) error {
	places := []struct{ what, path string }{
		{"the state folder", string(dir)}, {"the drawer", o.Drawer}, {"the blob folder", o.Blobs},
	}
	for i, outer := range places {
		for j, inner := range places {
			if i == j || outer.path == "" || inner.path == "" {
				continue
			}
			if Within(RealPath(outer.path), RealPath(inner.path)) {
				return fmt.Errorf("%s %s would be within %s %s; give them folders side by side",
					inner.what, inner.path, outer.what, outer.path)
			}
		}
	}
	return nil
}

// prepareFolders leaves both mount points in place, with no dead mount on them.
func (d *daemon) prepareFolders() error {
	if len(d.options.Attached) == 0 {
		if err := errors.Join(mount.Check(), clearDead(d.dir.LastMounts())); err != nil {
			return err
		}
	}
	for _, dir := range []string{d.options.Drawer, d.options.Blobs} {
		if dir == "" {
			continue
		}
		if err := d.prepareFolder(dir); err != nil {
			return err
		}
	}
	return nil
}

func (d *daemon) prepareFolder(dir string) (err error) {
	attachment, attached := d.options.Attached[dir]
	hasFiles := attachment.HidesFiles
	if !attached {
		if hasFiles, err = MakeMountPoint(dir); err != nil {
			return err
		}
	}
	quoted := usertext.ShellQuote(dir)
	switch isDrawer := dir == d.options.Drawer; {
	case !hasFiles || (isDrawer && d.options.Files == AdoptFiles):
		return nil
	case d.options.Files == CoverFiles:
		remedy := "They are untouched. To see them: longdrawer unmount"
		if isDrawer {
			remedy = "They are untouched. To bring them in: longdrawer unmount && longdrawer mount --adopt " + quoted
		}
		d.onStatus(func(r *status.Report) {
			r.Warn("stray-files", "The mount on "+dir+" hides files that were there before it; they do not sync.", remedy)
		})
		return nil
	case isDrawer:
		return fmt.Errorf("%s has files in it, which a mount would hide; to bring them into the drawer: "+
			"longdrawer mount --adopt %s", dir, quoted)
	}
	return fmt.Errorf("%s has files in it, which the blobs would hide; name an empty folder with --blobs DIR", dir)
}

// MakeMountPoint clears a dead mount from dir, makes dir if need be, and says whether anything is in it.
func MakeMountPoint(dir string) (hasFiles bool, err error) {
	if err := mount.Clear(dir); err != nil {
		return false, err
	}
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return false, fmt.Errorf("make the folder to mount on: %w", err)
	}
	f, err := os.Open(dir)
	if err != nil {
		return false, err
	}
	defer f.Close()
	names, err := f.Readdirnames(1)
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return len(names) > 0, err
}
