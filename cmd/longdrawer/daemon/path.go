package daemon

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"longdrawer/cmd/longdrawer/state"
)

// DrawerPath turns a path as typed into one from the drawer's root, which is "". The file need not exist, nor the
// drawer be mounted. A relative path typed outside the drawer is taken from its root.
// It looks at the mount, so it is for commands: the daemon must never call it.
func DrawerPath(dir state.Dir, typed string) (string, error) {
	root := dir.LastMounts().Drawer
	if abs, err := filepath.Abs(typed); err == nil && root != "" {
		for _, candidate := range []string{abs, resolveParents(abs), RealPath(abs)} {
			if rel, err := filepath.Rel(root, candidate); err == nil && filepath.IsLocal(rel) {
				return fromRoot(rel), nil
			}
		}
	}
	if filepath.IsLocal(typed) {
		return fromRoot(typed), nil
	}
	return "", fmt.Errorf("%s is not in the drawer %s", typed, root)
}

func fromRoot(rel string) string { return strings.TrimPrefix(filepath.Clean("/"+rel), "/") }

// Within reports whether inner is outer or lies below it, by their text. Nothing is within "".
func Within(outer, inner string) bool {
	rel, err := filepath.Rel(outer, inner)
	return outer != "" && err == nil && filepath.IsLocal(rel)
}

// RealPath follows the symlinks in as much of an absolute path as exists. It asks nothing of a mount on the path itself.
func RealPath(path string) string {
	const maxLinks = 40
	for range maxLinks {
		path = resolveParents(path)
		target, err := os.Readlink(path)
		if err != nil {
			break
		}
		if !filepath.IsAbs(target) {
			target = filepath.Join(filepath.Dir(path), target)
		}
		path = filepath.Clean(target)
	}
	return path
}

// resolveParents follows the symlinks in as much of the path's folder as exists.
func resolveParents(path string) string {
	parent, name := filepath.Dir(path), filepath.Base(path)
	if parent == path {
		return path
	}
	resolved, err := filepath.EvalSymlinks(parent)
	if err != nil {
		resolved = resolveParents(parent)
	}
	return filepath.Join(resolved, name)
}
