package adopt

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"longdrawer/store/tree"
)

const asideSuffix = ".before-longdrawer"

// ErrMountPoint reports a folder whose files could not be moved aside without being copied.
var ErrMountPoint = errors.New("is on another filesystem than the folder above it")

// survey adds up the bytes in dir, and makes sure that they are all on the filesystem of its parent.
func survey(ctx context.Context, dir string) (total int64, err error) {
	parent, err := os.Stat(filepath.Dir(dir))
	if err != nil {
		return 0, err
	}
	err = filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err = errors.Join(err, ctx.Err()); err != nil {
			return err
		}
		info, err := entry.Info()
		switch {
		case err != nil:
			return err
		case info.IsDir() && device(info) != device(parent):
			return fmt.Errorf("%s %w; unmount it, or mount the drawer on an empty folder and copy the files in", path, ErrMountPoint)
		case info.Mode().IsRegular():
			total += info.Size()
		}
		return nil
	})
	return total, err
}

func device(info fs.FileInfo) uint64 { return info.Sys().(*syscall.Stat_t).Dev }

// makeAside makes a new folder beside dir, closed to other users in case dir was.
func makeAside(dir string) (string, error) {
	for n := 1; ; n++ {
		aside := numbered(dir+asideSuffix, n)
		switch err := os.Mkdir(aside, 0o700); {
		case err == nil:
			return aside, nil
		case !errors.Is(err, fs.ErrExist):
			return "", fmt.Errorf("make a folder for the originals: %w", err)
		}
	}
}

// moveAside moves the entries, not dir itself, so that a shell standing in dir does not go on editing the originals.
func moveAside(dir, aside string, entries []fs.DirEntry) error {
	for _, entry := range entries {
		if err := move(filepath.Join(dir, entry.Name()), filepath.Join(aside, entry.Name())); err != nil {
			return fmt.Errorf("the files are in the drawer, but not all the originals could be moved to %s: %w", aside, err)
		}
	}
	if late, err := os.ReadDir(dir); err != nil || len(late) > 0 {
		return errors.Join(err, fmt.Errorf("a program added files to %s meanwhile; the rest are in the drawer, and their originals in %s", dir, aside))
	}
	return nil
}

// move is rename, also for a read-only directory, which only root may give another parent.
func move(from, to string) error {
	err := os.Rename(from, to)
	if !errors.Is(err, fs.ErrPermission) {
		return err
	}
	info, statErr := os.Lstat(from)
	if statErr != nil || !info.IsDir() || os.Chmod(from, info.Mode()|0o200) != nil {
		return err
	}
	if err = os.Rename(from, to); err != nil {
		to = from
	}
	return errors.Join(err, os.Chmod(to, info.Mode()))
}

// userXattrs returns the attributes that travel, by name.
func userXattrs(path string) (xattrs []tree.Xattr, err error) {
	list, err := sized(func(buf []byte) (int, error) { return unix.Llistxattr(path, buf) })
	if errors.Is(err, unix.ENOTSUP) {
		return nil, nil
	}
	names := strings.Split(string(list), "\x00")
	slices.Sort(names)
	for _, name := range names {
		if err == nil && tree.XattrTravels(name) {
			var value []byte
			value, err = sized(func(buf []byte) (int, error) { return unix.Lgetxattr(path, name, buf) })
			xattrs = append(xattrs, tree.Xattr{Name: tree.Text(name), Value: value})
		}
	}
	if err != nil {
		return nil, fmt.Errorf("read the attributes of %s: %w", path, err)
	}
	return xattrs, nil
}

// sized calls get once for the size and again for the bytes.
func sized(get func([]byte) (int, error)) ([]byte, error) {
	n, err := get(nil)
	if err != nil || n == 0 {
		return nil, err
	}
	buf := make([]byte, n)
	if n, err = get(buf); err != nil {
		return nil, err
	}
	return buf[:n], nil
}
