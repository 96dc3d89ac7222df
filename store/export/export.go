// Package export writes the drawer out as plain files.
package export

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"time"

	"longdrawer/store/content"
	"longdrawer/store/tree"
)

// ErrNotEmpty refuses a folder that has something in it, which could be overwritten or be a symlink that leads out.
var ErrNotEmpty = errors.New("the folder is not empty; name a new one")

// Result says what was written, and what was not.
type Result struct {
	Files, Bytes int64
	// Missing is the files whose content is not on this machine. Nothing is written for them.
	Missing []string
	// Special is the FIFOs, sockets and devices, which are left out.
	Special []string
	// Plain counts the entries whose mode or extended attributes the folder's filesystem refused.
	Plain int
}

type exporter struct {
	tree     *tree.Tree
	content  *content.Store
	progress func(bytes int64)
	buf      []byte
	result   Result
}

// To writes the drawer into dir, which must be empty or not exist. It fetches nothing. Every name is created afresh
// in a folder that is held open, so no symlink is ever followed.
func To(ctx context.Context, dir string, t *tree.Tree, c *content.Store, progress func(bytes int64)) (Result, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return Result{}, err
	}
	root, err := os.OpenRoot(dir)
	if err != nil {
		return Result{}, err
	}
	defer root.Close()
	top, err := root.Open(".")
	if err != nil {
		return Result{}, err
	}
	defer top.Close()
	if _, err := top.Readdirnames(1); !errors.Is(err, io.EOF) {
		return Result{}, cmp.Or(err, fmt.Errorf("%s: %w", dir, ErrNotEmpty))
	}
	e := exporter{tree: t, content: c, progress: progress, buf: make([]byte, content.MaxChunk)}
	if err := e.children(ctx, root, tree.Root, ""); err != nil {
		return e.result, err
	}
	return e.result, syncFilesystem(top)
}

func (e *exporter) children(ctx context.Context, into *os.Root, dir tree.Ino, dirPath string) error {
	return e.tree.Each(dir, func(entry tree.Entry) error {
		err := e.entry(ctx, into, entry, path.Join(dirPath, entry.Name))
		return errors.Join(err, ctx.Err())
	})
}

func (e *exporter) entry(ctx context.Context, into *os.Root, entry tree.Entry, name string) error {
	switch entry.Mode & tree.TypeMask {
	case tree.TypeDir:
		return e.directory(ctx, into, entry, name)
	case tree.TypeSymlink:
		e.result.Files++
		if err := into.Symlink(entry.Target, entry.Name); err != nil {
			return err
		}
		return touchLink(into, entry)
	case tree.TypeFile:
		err := e.file(ctx, into, entry)
		if errors.Is(err, content.ErrMissing) || errors.Is(err, content.ErrCorrupt) {
			e.result.Missing, err = append(e.result.Missing, name), nil
		}
		return err
	}
	e.result.Special = append(e.result.Special, name)
	return nil
}

func (e *exporter) directory(ctx context.Context, into *os.Root, entry tree.Entry, name string) error {
	if err := into.Mkdir(entry.Name, 0o700); err != nil {
		return err
	}
	inside, err := into.OpenRoot(entry.Name)
	if err != nil {
		return err
	}
	defer inside.Close()
	if err := e.children(ctx, inside, entry.Ino, name); err != nil {
		return err
	}
	f, err := inside.Open(".")
	if err != nil {
		return err
	}
	return e.finish(into, f, entry)
}

// file leaves nothing behind if it fails, so that no short file passes for a whole one.
func (e *exporter) file(ctx context.Context, into *os.Root, entry tree.Entry) error {
	f, err := into.OpenFile(entry.Name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	if err := e.copy(ctx, f, entry.Content); err != nil {
		return errors.Join(err, f.Close(), into.Remove(entry.Name))
	}
	e.result.Files++
	return e.finish(into, f, entry)
}

// copy leaves holes where the content is zeros.
func (e *exporter) copy(ctx context.Context, f *os.File, ref content.Ref) error {
	r := e.content.NewReader(ref, nil)
	defer r.Close()
	for off := int64(0); off < ref.Size; {
		part := e.buf[:min(int64(len(e.buf)), ref.Size-off)]
		if _, err := r.ReadAt(ctx, part, off); errors.Join(err, ctx.Err()) != nil {
			return errors.Join(err, ctx.Err())
		}
		if zeros := part[0] == 0 && bytes.Equal(part[1:], part[:len(part)-1]); !zeros {
			if _, err := f.WriteAt(part, off); err != nil {
				return err
			}
		}
		off += int64(len(part))
		e.progress(e.result.Bytes + off)
	}
	e.result.Bytes += ref.Size
	return f.Truncate(ref.Size)
}

// finish gives f its attributes and closes it. A memory stick may have no modes, which is no reason to stop.
func (e *exporter) finish(parent *os.Root, f *os.File, entry tree.Entry) error {
	if err := errors.Join(setXattrs(f, entry.Xattrs), f.Chmod(fs.FileMode(entry.Mode)&fs.ModePerm)); err != nil {
		e.result.Plain++
	}
	if err := f.Close(); err != nil {
		return err
	}
	return parent.Chtimes(entry.Name, time.Time{}, time.Unix(0, entry.Mtime))
}
