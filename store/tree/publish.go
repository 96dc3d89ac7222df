package tree

import (
	"slices"

	"longdrawer/store/id"
)

// publish writes the event that an entry owes, unless it is ignored or its first save is still to come.
// m is set if the node has just been renamed there.
func (t *Tree) publish(at place, m *mover) {
	e := *t.entries.get(at)
	n := t.node(e.Ino)
	switch {
	case e.State == shared || e.State == unsaved || !n.IsDir() && !n.travels():
	case t.ignored(at, n.IsDir()):
		if e.State != local {
			t.setState(at, local)
		}
	case n.IsDir():
		t.announce(at)
		t.setState(at, shared)
		t.share(n.Ino)
	case t.fresh(n.Ino):
		t.setState(at, unsaved)
	case m == nil && t.unchanged(n, e):
		t.setState(at, shared)
		t.shuffle.mark(at)
	default:
		t.put(at, n, e, m)
	}
}

// unchanged says whether peers already have just what a node holds.
func (t *Tree) unchanged(n *inode, e entry) bool {
	if len(e.Shows) != 1 {
		return false
	}
	v, f := t.version(e.Shows[0]), n.file()
	return v != nil && v.Hidden == inView && v.sameBytes(f) && v.equal(f.Meta)
}

func (t *Tree) put(at place, n *inode, e entry, m *mover) {
	replaces := slices.Concat(e.Shows, t.reclaim(at))
	t.announce(at)
	event := &Event{Kind: KindPut, Version: id.NewVersion(), File: n.file(), Replaces: replaces}
	event.Slot = Slot{t.share(at.Parent), Text(at.Name)}
	event.Touch = t.touches(at.Parent)
	if m != nil && len(m.entry.Shows) > 0 {
		event.From = m.entry.Shows[0].Version
		event.Replaces = append(event.Replaces, m.entry.Shows...)
		event.Touch = t.touches(at.Parent, m.from.Parent)
	} else if len(e.Shows) > 0 {
		if old := t.version(e.Shows[0]); old != nil {
			event.Lost = old.Lost // editing a conflict copy does not settle it
		}
	}
	t.setEntry(at, &entry{Ino: n.Ino, Shows: []Placed{{event.Version, event.Slot}}})
	t.emit(event)
}

// share returns the directory of the model that takes a node's new children, and makes it if the node is local.
func (t *Tree) share(ino Ino) id.Dir {
	n := t.node(ino)
	if len(n.Members) > 0 {
		return n.Members[0]
	}
	at, d := n.Links[0], id.NewDir()
	t.slots.noteEmpty(Slot{Dir: d})
	e := &Event{Kind: KindMkdir, Dirs: []id.Dir{d}, Slot: Slot{t.share(at.Parent), Text(at.Name)}, File: File{Meta: n.file().Meta}}
	e.Touch = t.touches(at.Parent)
	t.emit(e)
	t.editDir(d, func(rec *dir) { rec.Ino = ino })
	n.Members = e.Dirs
	t.saveNode(n)
	if t.entries.get(at).State != shared {
		t.setState(at, shared)
	}
	return d
}

// pin keeps a directory that a peer removed, and that is shown only for what is in it, from vanishing as it is emptied.
func (t *Tree) pin(ino Ino) {
	n := t.node(ino)
	if slices.ContainsFunc(n.Members, func(m id.Dir) bool { return t.dir(m).stands() }) || t.scope(ino).ignored {
		return
	}
	if len(n.Members) == 0 {
		t.share(ino)
		return
	}
	t.editDir(n.Members[0], func(d *dir) { d.Hidden = inView })
	t.emit(&Event{Kind: KindKeepDir, Dirs: n.Members[:1]})
}

// touches returns the mtimes of those directories that have changed since peers last heard.
func (t *Tree) touches(dirs ...Ino) (list []Touch) {
	for _, ino := range slices.Compact(dirs) {
		if n := t.nodes.get(ino); n != nil && len(n.Members) > 0 && t.dirMeta(n).Mtime != n.Mtime {
			list = append(list, Touch{n.Members[0], n.Mtime})
		}
	}
	return list
}

// tellTouches sends the mtimes of directories whose change made no event to carry them.
func (t *Tree) tellTouches(dirs ...Ino) {
	dirs = slices.DeleteFunc(dirs, func(ino Ino) bool { return t.nodes.get(ino) == nil || t.scope(ino).ignored })
	if list := t.touches(dirs...); list != nil {
		t.emit(&Event{Kind: KindDirAttr, Touch: list})
	}
}

// nameCopies turns the conflict copies of a name into ordinary files, ahead of a change to any of them. Otherwise a
// copy would take the name the moment that an editor moved the winner aside.
func (t *Tree) nameCopies(at place) {
	if e := t.entries.get(at); e != nil && e.Base != "" {
		at.Name = e.Base
	}
	if t.copies.get(at) == nil {
		return
	}
	for _, w := range t.wants(t.node(at.Parent), at.Name) {
		if w.base == "" {
			continue
		}
		first := w.shows[0]
		v := t.version(first)
		// The id follows from the loser, so that two machines doing this at once make one file.
		sum := id.Sum(append(first.Version[:], w.at.Name...))
		t.emit(&Event{
			Kind: KindPut, Version: id.Version(sum[:]), Slot: Slot{first.Dir, Text(w.at.Name)}, File: w.file,
			Replaces: w.shows, From: first.Version, Lost: Lost{Text(w.base), Text(v.By), v.Wall},
		})
	}
	t.settle()
}

func (t *Tree) hasOwed() (found bool) {
	_ = t.view(func() error { // an unreadable table shows itself at the first use
		found = len(t.owed.page(t.owed.prefix(), nil, 1)) > 0
		return nil
	})
	return found
}

// payOwed publishes what was saved before a crash. A new file that was never saved does not replace an old one.
func (t *Tree) payOwed() {
	t.owed.all(func(at place, _ *only) {
		e := t.entries.get(at)
		switch {
		case e == nil:
		case e.State == unsaved && len(e.Shows) > 0:
			t.evict(at)
			t.shuffle.mark(at)
		case e.State == unsaved:
			t.setState(at, owed)
			fallthrough
		default:
			t.publish(at, nil)
		}
		t.breathe()
	})
}
