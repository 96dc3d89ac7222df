// Package adopt brings a plain folder's files into the drawer, and then moves the originals aside.
//
// Nothing is moved until everything is durable, and nothing is ever deleted or replaced. After a failure or a crash
// it can be run again: what the drawer has already is not taken twice.
package adopt

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"unicode/utf8"

	"longdrawer/store/content"
	"longdrawer/store/ignore"
	"longdrawer/store/tree"
)

// Options is where the files go.
type Options struct {
	Tree     *tree.Tree
	Content  *content.Store
	Sync     func() error            // makes all that is committed survive a power cut
	Progress func(done, total int64) // in bytes
}

// Result says what was done. It is zero for an empty folder.
type Result struct {
	Files   int
	Aside   string   // the folder that now has the originals
	Renamed []string // drawer paths of those whose own names were taken
	Skipped []string // special files, which stay with the originals
}

type adoption struct {
	Options
	Result
	done, total int64
}

// Folder adopts what is in dir, and leaves it empty.
func Folder(ctx context.Context, dir string, o Options) (Result, error) {
	entries, err := os.ReadDir(dir)
	if err != nil || len(entries) == 0 {
		return Result{}, err
	}
	a := &adoption{Options: o}
	if a.total, err = survey(ctx, dir); err != nil {
		return Result{}, err
	}
	if a.Aside, err = makeAside(dir); err != nil {
		return Result{}, err
	}
	defer os.Remove(a.Aside) // succeeds only if nothing was moved

	// The rules go first, so that what they ignore is never published.
	if i := slices.IndexFunc(entries, func(e fs.DirEntry) bool { return e.Name() == ignore.FileName }); i > 0 {
		entries[0], entries[i] = entries[i], entries[0]
	}
	if err := a.takeAll(ctx, dir, "", entries); err != nil {
		return Result{}, err
	}
	if err := a.Sync(); err != nil {
		return Result{}, err
	}
	return a.Result, moveAside(dir, a.Aside, entries)
}

func (a *adoption) takeAll(ctx context.Context, dir, to string, entries []fs.DirEntry) error {
	for _, entry := range entries {
		if err := ctx.Err(); err != nil {
			return err
		}
		if err := a.take(ctx, filepath.Join(dir, entry.Name()), path.Join(to, entry.Name())); err != nil {
			return err
		}
	}
	return nil
}

func (a *adoption) take(ctx context.Context, from, to string) error {
	info, err := os.Lstat(from)
	if err != nil {
		return err
	}
	file := tree.File{Meta: tree.Meta{Mode: uint32(info.Mode().Perm()), Mtime: info.ModTime().UnixNano()}}
	if file.Xattrs, err = userXattrs(from); err != nil {
		return err
	}
	switch info.Mode().Type() {
	case fs.ModeDir:
		return a.takeDir(ctx, from, to, file.Meta)
	case fs.ModeSymlink:
		var target string
		target, err = os.Readlink(from)
		file.Target = tree.Text(target)
	case 0:
		file.Content, err = a.store(ctx, from)
	default:
		a.Skipped = append(a.Skipped, from)
		return nil
	}
	if err == nil {
		err = a.put(to, file)
	}
	if err != nil {
		return fmt.Errorf("adopt %s: %w", from, err)
	}
	a.Files++
	return nil
}

func (a *adoption) takeDir(ctx context.Context, from, to string, meta tree.Meta) error {
	entries, err := os.ReadDir(from)
	if err != nil {
		return err
	}
	to, _, err = a.place(to, func(n tree.Node) bool { return n.IsDir() })
	if err == nil {
		err = a.Tree.MakeDir(to, meta)
	}
	if err != nil {
		return fmt.Errorf("adopt %s: %w", from, err)
	}
	if err := a.takeAll(ctx, from, to, entries); err != nil {
		return err
	}
	return a.Tree.MakeDir(to, meta) // filling it has moved its mtime
}

func (a *adoption) put(to string, file tree.File) error {
	to, there, err := a.place(to, func(n tree.Node) bool {
		return !n.IsDir() && n.Content == file.Content && n.Target == string(file.Target)
	})
	if err != nil || there {
		return err
	}
	return a.Tree.Put(to, file)
}

// place returns the path itself or, if the drawer has something else there, the first of its alternatives that is
// free or already has the same thing.
func (a *adoption) place(wanted string, same func(tree.Node) bool) (to string, there bool, err error) {
	to = wanted
	for n := 1; ; n++ {
		node, err := a.Tree.Resolve(to)
		if err != nil && !errors.Is(err, tree.ErrNotExist) {
			return "", false, err
		}
		if err != nil || same(node) {
			if to != wanted {
				a.Renamed = append(a.Renamed, to)
			}
			return to, err == nil, nil
		}
		to = alternative(wanted, n)
	}
}

// alternative is f.adopted.txt, then f.adopted-2.txt, and so on, within the length of a name.
func alternative(wanted string, n int) string {
	const maxExtension = 16
	dir, name := path.Split(wanted)
	extension := path.Ext(name)
	if extension == name || len(extension) > maxExtension {
		extension = ""
	}
	stem, tail := strings.TrimSuffix(name, extension), numbered(".adopted", n)+extension
	for len(stem)+len(tail) > tree.MaxName {
		_, size := utf8.DecodeLastRuneInString(stem)
		stem = stem[:len(stem)-size]
	}
	return dir + stem + tail
}

func numbered(name string, n int) string {
	if n == 1 {
		return name
	}
	return fmt.Sprintf("%s-%d", name, n)
}

func (a *adoption) store(ctx context.Context, from string) (content.Ref, error) {
	f, err := os.Open(from)
	if err != nil {
		return content.Ref{}, err
	}
	defer f.Close()
	ref, _, err := a.Content.Import(ctx, io.TeeReader(f, a))
	return ref, err
}

// Write counts the bytes that have been read.
func (a *adoption) Write(p []byte) (int, error) {
	a.done += int64(len(p))
	a.Progress(a.done, a.total)
	return len(p), nil
}
