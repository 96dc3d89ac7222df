package medium

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"syscall"
)

// PartSuffix ends the name of an object that is still being written, or whose writer died.
const PartSuffix = ".part"

// Folder is a medium in the directory of this absolute path. It keeps nothing open between calls, so that a stick can
// be unmounted, and follows no symlink out of the directory.
type Folder string

// in runs do inside the folder and explains its error.
func (f Folder) in(ctx context.Context, do func(*os.Root) error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	root, err := os.OpenRoot(string(f))
	if errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%w: the folder %s does not exist; plug in or mount its disk, or make it with mkdir", ErrNoTarget, f)
	}
	if err == nil {
		err = do(root)
		_ = root.Close() // a directory opened for reading
	}
	switch {
	case errors.Is(err, fs.ErrPermission), errors.Is(err, syscall.EROFS):
		return fmt.Errorf("%w: %w; make %s writable by this user", ErrDenied, err, f)
	case errors.Is(err, syscall.ENOSPC):
		return fmt.Errorf("the disk of %s is full; free some space and sync again: %w", f, syscall.ENOSPC)
	}
	return err
}

// List implements Medium. It leaves out all but regular files and directories.
func (f Folder) List(ctx context.Context, dir string) (entries []Entry, err error) {
	err = f.in(ctx, func(root *os.Root) error {
		d, err := root.OpenFile(dir, os.O_RDONLY|syscall.O_DIRECTORY, 0)
		if absent(err) {
			return nil
		} else if err != nil {
			return err
		}
		defer d.Close()
		entries, err = readEntries(d)
		return err
	})
	return entries, err
}

func readEntries(d *os.File) ([]Entry, error) {
	var entries []Entry
	for len(entries) <= maxListing {
		batch, err := d.Readdir(1024)
		if errors.Is(err, io.EOF) {
			return entries, nil
		} else if err != nil {
			return nil, err
		}
		for _, info := range batch {
			if info.IsDir() || info.Mode().IsRegular() {
				entries = append(entries, Entry{info.Name(), info.IsDir(), info.Size(), info.ModTime()})
			}
		}
	}
	return nil, errCrowded
}

// Read implements Medium.
func (f Folder) Read(ctx context.Context, name string, off, n int64) (data []byte, err error) {
	err = f.in(ctx, func(root *os.Root) error {
		file, err := root.OpenFile(name, os.O_RDONLY|syscall.O_NONBLOCK, 0) // a FIFO must not block the open
		if absent(err) {
			return fmt.Errorf("%s: %w", name, ErrIncomplete)
		} else if err != nil {
			return err
		}
		defer file.Close()
		info, err := file.Stat()
		if err != nil {
			return err
		}
		if !info.Mode().IsRegular() || info.Size() < off+n {
			return fmt.Errorf("%s: %w", name, ErrIncomplete)
		}
		data = make([]byte, n)
		_, err = file.ReadAt(data, off)
		return err
	})
	return data, err
}

// Write implements Medium, by temp and rename.
func (f Folder) Write(ctx context.Context, name string, data []byte) error {
	return f.in(ctx, func(root *os.Root) error {
		// Everything is encrypted, and other users' machines may share the folder: the umask decides who reads.
		if err := root.MkdirAll(path.Dir(name), 0o777); err != nil {
			return err
		}
		part := name + PartSuffix
		err := writeSynced(root, part, data)
		if err == nil {
			err = root.Rename(part, name)
		}
		if err != nil {
			_ = root.Remove(part) // the first error is the one to tell
			return err
		}
		return syncParents(root, name)
	})
}

func writeSynced(root *os.Root, name string, data []byte) error {
	file, err := root.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return err
	}
	if _, err = file.Write(data); err == nil {
		err = file.Sync()
	}
	return errors.Join(err, file.Close())
}

func syncParents(root *os.Root, name string) error {
	for name != "." {
		name = path.Dir(name)
		d, err := root.Open(name)
		if err != nil {
			return err
		}
		err = errors.Join(d.Sync(), d.Close())
		// Some network filesystems cannot sync a directory.
		if err != nil && !errors.Is(err, syscall.EINVAL) && !errors.Is(err, errors.ErrUnsupported) {
			return err
		}
	}
	return nil
}

// Remove implements Medium.
func (f Folder) Remove(ctx context.Context, name string) error {
	return f.in(ctx, func(root *os.Root) error {
		if err := root.Remove(name); !absent(err) {
			return err
		}
		return nil
	})
}

func absent(err error) bool {
	return errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR)
}
