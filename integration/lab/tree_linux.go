package lab

import (
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

// Tree describes a folder: each path below it, with all that Longdrawer syncs of
// it. Times of folders and symlinks are left out, as are special files.
type Tree map[string]string

// ReadTree reads every file under root.
func ReadTree(root string) (Tree, error) {
	tree := Tree{}
	return tree, filepath.WalkDir(root, func(path string, d fs.DirEntry, err error) error {
		if err != nil || path == root || d.Type()&^(fs.ModeDir|fs.ModeSymlink) != 0 {
			return err
		}
		tree[strings.TrimPrefix(path, filepath.Clean(root)+"/")], err = describe(path)
		return err
	})
}

func describe(path string) (string, error) {
	info, err := os.Lstat(path)
	if err != nil {
		return "", err
	}
	if info.Mode()&fs.ModeSymlink != 0 {
		target, err := os.Readlink(path)
		return "link to " + target, err
	}
	attributes, err := userAttributes(path)
	if err != nil || info.IsDir() {
		return fmt.Sprintf("folder %o%s", info.Mode().Perm(), attributes), err
	}
	sum, err := SHA256(path)
	return fmt.Sprintf("file %o, %d bytes, mtime %d, sha256 %.24s%s",
		info.Mode().Perm(), info.Size(), info.ModTime().UnixNano(), sum, attributes), err
}

func userAttributes(path string) (string, error) {
	size, err := unix.Llistxattr(path, nil)
	if err != nil || size == 0 {
		return "", os.NewSyscallError("listxattr", err)
	}
	buffer := make([]byte, 64<<10) // the kernel's limit on a list and on a value
	if size, err = unix.Llistxattr(path, buffer); err != nil {
		return "", os.NewSyscallError("listxattr", err)
	}
	var all strings.Builder
	for _, name := range slices.Sorted(strings.SplitSeq(string(buffer[:size]), "\x00")) {
		if !strings.HasPrefix(name, "user.") {
			continue
		}
		if size, err = unix.Lgetxattr(path, name, buffer); err != nil {
			return "", os.NewSyscallError("getxattr", err)
		}
		fmt.Fprintf(&all, ", %s=%q", name, buffer[:size])
	}
	return all.String(), nil
}

// Paths lists the tree in order.
func (t Tree) Paths() []string { return slices.Sorted(maps.Keys(t)) }

// Diff is nil if the trees are equal, and otherwise lists the first differences.
func (t Tree) Diff(other Tree) error {
	both := Tree{}
	maps.Copy(both, t)
	maps.Copy(both, other)
	var lines []string
	for _, path := range both.Paths() {
		if t[path] != other[path] {
			lines = append(lines, fmt.Sprintf("%q: [%s] against [%s]", path, t[path], other[path]))
		}
	}
	if len(lines) == 0 {
		return nil
	}
	return fmt.Errorf("%d paths differ:\n%s", len(lines), strings.Join(lines[:min(len(lines), 10)], "\n"))
}

// SameTrees is nil if all the folders are equal.
func SameTrees(first string, others ...string) error {
	want, err := ReadTree(first)
	if err != nil {
		return err
	}
	for _, other := range others {
		got, err := ReadTree(other)
		if err == nil {
			err = want.Diff(got)
		}
		if err != nil {
			return fmt.Errorf("%s and %s: %w", first, other, err)
		}
	}
	return nil
}

// Converge waits until the machines' drawers are equal.
func (l *Lab) Converge(machines ...*Machine) {
	l.Helper()
	drawers := make([]string, len(machines))
	for i, m := range machines {
		drawers[i] = m.Drawer
	}
	l.Eventually("the drawers to be equal", func() error { return SameTrees(drawers[0], drawers[1:]...) })
}
