package tree_test

import (
	"cmp"
	"encoding/json"
	"fmt"
	"path"
	"slices"

	"longdrawer/store/id"
	"longdrawer/store/ledger"
)

// The oracle computes a drawer from a set of events in one go, by docs/formats/tree.md. It shares no code with the tree.

type oracleRef struct{ V, Dir, Name string }

type oracleEvent struct {
	entry   ledger.Entry
	After   int64
	V       string
	At      struct{ Dir, Name string }
	Dirs    []string
	Content struct{ H id.Hash }
	Target  string
	Mode    uint32
	Mtime   int64

	Replaces, Of []oracleRef
	Touch        []struct {
		Dir   string
		Mtime int64
	}
}

type oracleDir struct {
	parent, name      string
	removed           bool
	mode              uint32
	mtime             int64
	styledAt, touchAt int
}

type oracle struct {
	dirs  map[string]*oracleDir
	files map[oracleRef]*oracleEvent
}

const oracleRoot = "00000000000000000000000000000000"

func oracleOf(m *machine) listing {
	var events []*oracleEvent
	for author := range m.ledger.Counts() {
		m.must(m.ledger.Events(author, 0, func(entry ledger.Entry) (bool, error) {
			e := &oracleEvent{entry: entry}
			events = append(events, e)
			return true, json.Unmarshal(entry.Body, e)
		}))
	}
	slices.SortFunc(events, func(a, b *oracleEvent) int {
		return cmp.Or(cmp.Compare(max(a.After, int64(a.entry.Clock)), max(b.After, int64(b.entry.Clock))), a.entry.Author.Compare(b.entry.Author))
	})
	o := oracle{dirs: map[string]*oracleDir{oracleRoot: {}}, files: map[oracleRef]*oracleEvent{}}
	for _, e := range events {
		if key := (oracleRef{e.V, e.At.Dir, e.At.Name}); e.entry.Kind == "put" && (o.files[key] == nil || newer(o.files[key], e) > 0) {
			o.files[key] = new(*e)
		}
	}
	for i, e := range events {
		o.applyAttrs(e)
		o.applyDirs(e, i+1)
	}
	for _, e := range events {
		for _, ref := range e.Replaces {
			delete(o.files, ref)
		}
	}
	out := listing{}
	o.show(out, "", []string{oracleRoot})
	return out
}

func newer(a, b *oracleEvent) int {
	return cmp.Or(cmp.Compare(a.entry.Clock, b.entry.Clock), a.entry.Author.Compare(b.entry.Author))
}

func (o oracle) applyAttrs(e *oracleEvent) {
	for _, ref := range e.Of {
		o.files[ref].Mode, o.files[ref].Mtime = e.Mode, e.Mtime
	}
}

func (o oracle) applyDirs(e *oracleEvent, rank int) {
	for _, name := range e.Dirs {
		d := o.dirs[name]
		switch e.entry.Kind {
		case "mkdir":
			o.dirs[name] = &oracleDir{e.At.Dir, e.At.Name, false, e.Mode, e.Mtime, rank, rank}
		case "dirattr":
			d.mode, d.mtime, d.styledAt, d.touchAt = e.Mode, e.Mtime, rank, rank
		case "rmdir", "keepdir":
			d.removed = e.entry.Kind == "rmdir"
		case "mvdir":
			up := e.At.Dir
			for up != oracleRoot && up != name {
				up = o.dirs[up].parent
			}
			if up != name {
				d.parent, d.name = e.At.Dir, e.At.Name
			}
		}
	}
	for _, touch := range e.Touch {
		o.dirs[touch.Dir].mtime, o.dirs[touch.Dir].touchAt = touch.Mtime, rank
	}
}

func (o oracle) visible(dir string) bool {
	for ref := range o.files {
		if ref.Dir == dir {
			return true
		}
	}
	for child, d := range o.dirs {
		if d.parent == dir && o.visible(child) {
			return true
		}
	}
	return !o.dirs[dir].removed
}

func (o oracle) show(out listing, at string, members []string) {
	subdirs := map[string][]string{}
	for name, d := range o.dirs {
		if slices.Contains(members, d.parent) && o.visible(name) {
			subdirs[d.name] = append(subdirs[d.name], name)
		}
	}
	for name, ids := range subdirs {
		slices.Sort(ids) // one event can touch two of them
		styled := slices.MaxFunc(ids, func(a, b string) int { return o.dirs[a].styledAt - o.dirs[b].styledAt })
		touched := slices.MaxFunc(ids, func(a, b string) int { return o.dirs[a].touchAt - o.dirs[b].touchAt })
		out[path.Join(at, name)] = fmt.Sprintf("/ %o %d", o.dirs[styled].mode, o.dirs[touched].mtime)
		o.show(out, path.Join(at, name), ids)
	}
	var files []*oracleEvent
	for ref, e := range o.files {
		if slices.Contains(members, ref.Dir) {
			files = append(files, e)
		}
	}
	slices.SortFunc(files, func(a, b *oracleEvent) int { return newer(b, a) })
	shown := map[[2]string]bool{}
	for _, e := range files {
		name, text := e.At.Name, trimmed(e.Content.H)+e.Target
		if shown[[2]string{name, text}] {
			continue
		}
		shown[[2]string{name, text}] = true
		if _, taken := out[path.Join(at, name)]; taken {
			ext := path.Ext(name)
			if len(ext) > 32 {
				ext = ""
			}
			name = name[:len(name)-len(ext)] + ".conflict-" + e.entry.Name + "-" + e.V[:8] + ext
		}
		out[path.Join(at, name)] = fmt.Sprintf("%s %o %d", text, e.Mode, e.Mtime)
	}
}
