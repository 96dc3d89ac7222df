package tree

import (
	"bytes"
	"path"
	"slices"
	"strings"
	"unicode/utf8"

	"longdrawer/store/id"
)

// want is what the model would have at one place: directories merged, or versions with the same bytes.
type want struct {
	at    place
	base  string // for a conflict copy, the name that it lost
	dirs  []id.Dir
	shows []Placed // the latest first
	file  File     // of the latest
}

func (w *want) entry() entry { return entry{Shows: w.shows, Base: w.base} }

type candidate struct {
	version
	dir id.Dir
}

// gather returns what is visible at a name across a directory's members: directories by id, versions latest first.
func (t *Tree) gather(parent *inode, name string) (dirs []id.Dir, files []candidate) {
	for _, m := range parent.Members {
		s := t.slot(Slot{m, Text(name)})
		for _, d := range s.Dirs {
			if t.dir(d).visible() {
				dirs = append(dirs, d)
			}
		}
		for _, v := range s.Versions {
			if v.Hidden == inView {
				files = append(files, candidate{v, m})
			}
		}
	}
	slices.SortFunc(dirs, func(a, b id.Dir) int { return bytes.Compare(a[:], b[:]) })
	slices.SortFunc(files, func(a, b candidate) int { return later(&b.version, &a.version) })
	return dirs, files
}

// wants decides a name. A directory, or else the latest version, holds it; other bytes each get a conflict copy.
func (t *Tree) wants(parent *inode, name string) (all []want) {
	dirs, files := t.gather(parent, name)
	if len(dirs) > 0 {
		all = append(all, want{at: place{parent.Ino, name}, dirs: dirs})
	}
	for _, f := range files {
		i := slices.IndexFunc(all, func(w want) bool { return w.dirs == nil && w.file.sameBytes(f.File) })
		if i < 0 {
			w := want{at: place{parent.Ino, name}, file: f.File}
			if len(all) > 0 {
				w.base, w.at.Name = name, t.copyName(parent, name, &f.version, all)
			}
			i, all = len(all), append(all, w)
		}
		all[i].shows = append(all[i].shows, Placed{f.ID, Slot{f.dir, Text(name)}})
	}
	return all
}

// copyName names a conflict copy with the short form of its id, unless something else has that name.
func (t *Tree) copyName(parent *inode, name string, v *version, others []want) string {
	short := conflictName(name, v.By, v.ID.Short())
	dirs, files := t.gather(parent, short)
	if len(dirs)+len(files) > 0 || slices.ContainsFunc(others, func(w want) bool { return w.at.Name == short }) {
		return conflictName(name, v.By, v.ID.String())
	}
	return short
}

// conflictName keeps the extension, so that the copy opens with the same program, and shortens the stem to fit.
func conflictName(name, machine, tag string) string {
	const maxExt, maxMachine = 32, 72
	ext := path.Ext(name)
	if ext == name || len(ext) > maxExt {
		ext = ""
	}
	machine = strings.NewReplacer("/", "_", "\x00", "_").Replace(clip(machine, maxMachine))
	suffix := ".conflict-" + machine + "-" + tag + ext
	return clip(name[:len(name)-len(ext)], MaxName-len(suffix)) + suffix
}

// clip cuts s to at most n bytes, between characters if it is text.
func clip(s string, n int) string {
	if len(s) <= n {
		return s
	}
	for i := n; i > 0 && i > n-utf8.UTFMax; i-- {
		if utf8.RuneStart(s[i]) {
			return s[:i]
		}
	}
	return s[:n]
}
