package tree

import (
	"slices"

	"longdrawer/store/id"
)

// place is a name in the shown tree.
type place struct {
	Parent Ino
	Name   string
}

// inode is a node with what only the tree knows of it.
type inode struct {
	Node
	Links   []place
	Members []id.Dir // the model's directories that it shows, sorted; none if it is local
	Entries int
}

// state is how an entry stands with the model.
type state uint8

const (
	shared  state = iota // it shows what the model holds
	unsaved              // a new file that its writer has not saved yet
	owed                 // saved here; its event has yet to be written
	local                // ignored, or of a type that does not travel
)

// entry is a name that leads to a node.
type entry struct {
	Ino   Ino
	State state
	Shows []Placed // the versions that it shows, or last showed: those that its next put replaces
	Base  string   // for a conflict copy that no event has named yet, the name that it lost
}

// node returns nil for a node that is gone, unless it is held.
func (t *Tree) node(ino Ino) *inode {
	h := t.holds[ino]
	if h != nil && h.draft != nil {
		return h.draft
	}
	if n := t.nodes.get(ino); n != nil || h == nil {
		return n
	}
	return h.orphan
}

func (t *Tree) newNode(mode uint32) *inode {
	now, ino := t.now(), t.head.NextIno
	t.head.NextIno++
	n := &inode{Node: Node{Ino: ino, Serial: uint64(ino), Mode: mode, UID: t.opts.UID, GID: t.opts.GID, Atime: now, Mtime: now, Ctime: now}}
	if n.IsDir() {
		n.Nlink = 2
		t.entries.noteEmpty(place{Parent: ino})
	}
	return n
}

func (t *Tree) nodeFor(f File) *inode {
	n := t.newNode(TypeFile)
	if f.Target != "" {
		n.Mode = TypeSymlink
	}
	n.Content, n.Target, n.Atime = f.Content, string(f.Target), f.Mtime
	n.wear(f.Meta)
	return n
}

func (t *Tree) saveNode(n *inode) {
	if h := t.holds[n.Ino]; h != nil {
		if h.orphan == n && len(n.Links) == 0 {
			return
		}
		h.draft = nil
		if h.orphan == n {
			h.orphan = nil
		}
	}
	t.nodes.put(n.Ino, n)
}

// discard ends a node that has no name left. One that is held lives on in memory.
func (t *Tree) discard(n *inode) {
	if len(n.Links) > 0 {
		return
	}
	n.Nlink = 0
	t.nodes.delete(n.Ino)
	if h := t.holds[n.Ino]; h != nil {
		h.orphan, h.draft = n, nil
	}
}

// link gives a node a name that is free.
func (t *Tree) link(at place, n *inode, e entry) {
	e.Ino = n.Ino
	t.setEntry(at, &e)
	n.Links = append(n.Links, at)
	t.count(at, n, 1)
}

// unlink takes a name away, and returns what it was. The caller links or discards the node.
func (t *Tree) unlink(at place) (*inode, entry) {
	e := *t.entries.get(at)
	n := t.node(e.Ino)
	t.setEntry(at, nil)
	n.Links = slices.DeleteFunc(n.Links, func(p place) bool { return p == at })
	t.count(at, n, -1)
	if n.IsDir() {
		t.filter.forgetPaths()
	}
	return n, e
}

func (t *Tree) count(at place, n *inode, by int) {
	parent := t.node(at.Parent)
	parent.Entries += by
	parent.Ctime = t.now()
	if n.IsDir() {
		parent.Nlink = uint32(int(parent.Nlink) + by)
	} else {
		n.Nlink = uint32(len(n.Links))
	}
	t.saveNode(n)
	t.saveNode(parent)
}

// setEntry stores or, with nil, deletes an entry, and keeps the indexes of those that are not shared.
func (t *Tree) setEntry(at place, e *entry) {
	var was, now state
	if old := t.entries.get(at); old != nil {
		was = old.State
	}
	if e == nil {
		t.entries.delete(at)
	} else {
		now = e.State
		t.entries.put(at, e)
	}
	if at == ignoreFile {
		t.filter.stale = true
	}
	if was == owed {
		t.head.Owed--
	}
	if now == owed {
		t.head.Owed++
	}
	if from, to := t.index(was), t.index(now); from != to {
		if from != nil {
			from.delete(at)
		}
		if to != nil {
			to.insert(at, &only{})
		}
	}
}

func (t *Tree) index(s state) *table[place, only] {
	switch s {
	case unsaved, owed:
		return t.owed
	case local:
		return t.locals
	default:
		return nil
	}
}

func (t *Tree) setState(at place, s state) {
	e := *t.entries.get(at)
	e.State = s
	t.setEntry(at, &e)
}

// children visits a directory's entries in order of name.
func (t *Tree) children(parent Ino, fn func(place, *entry)) {
	t.entries.each(t.entries.encodeKey(place{Parent: parent}), fn)
}

// touch marks a local change to a directory's listing. An ignored name moves only the ctime of a shared directory,
// whose mtime is thus the same everywhere.
func (t *Tree) touch(at place, isDir bool) {
	if n := t.node(at.Parent); len(n.Members) == 0 || !t.ignored(at, isDir) {
		n.Mtime = t.now()
		t.saveNode(n)
	}
}
