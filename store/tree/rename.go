package tree

import (
	"longdrawer/store/id"
)

// Rename moves a name. It is one event, whatever a directory holds, unless it crosses the ignore rules.
func (t *Tree) Rename(parent Ino, name string, newParent Ino, newName string, mode RenameMode) error {
	from, to := place{parent, name}, place{newParent, newName}
	return t.update(func() error {
		if same, err := t.checkRename(from, to, mode); same || err != nil {
			return err
		}
		t.nameCopies(from)
		t.nameCopies(to)
		t.pin(from.Parent)
		isDir := t.node(t.inoAt(from)).IsDir()
		t.touch(from, isDir)
		t.touch(to, isDir)
		if mode == Exchange {
			t.exchange(from, to)
		} else {
			t.move(from, to)
		}
		if t.run.rows == t.run.sent || !t.ignored(to, isDir) { // or the removal will carry them
			t.tellTouches(from.Parent, to.Parent)
		}
		return nil
	})
}

func (t *Tree) move(from, to place) {
	m := t.lift(from)
	var seen []Placed
	if t.entries.get(to) != nil {
		seen = t.evict(to)
	}
	t.enter(to, m.node, t.fresh(m.node.Ino), seen)
	t.land(m, to)
}

func (t *Tree) exchange(a, b place) {
	first, second := t.lift(a), t.lift(b)
	t.enter(b, first.node, t.fresh(first.node.Ino), nil)
	t.enter(a, second.node, t.fresh(second.node.Ino), nil)
	t.land(first, b)
	t.land(second, a)
}

// checkRename also says whether both names lead to one node, in which case a rename does nothing.
func (t *Tree) checkRename(from, to place, mode RenameMode) (same bool, err error) {
	n, err := t.child(from)
	if err == nil {
		err = t.checkPlace(to)
	}
	if err != nil {
		return false, err
	}
	if n.IsDir() && t.within(to.Parent, n.Ino) {
		return false, ErrInvalid
	}
	target := t.node(t.inoAt(to))
	switch {
	case target == nil && mode == Exchange:
		return false, ErrNotExist
	case target == nil:
		return false, nil
	case mode == NoReplace:
		return false, ErrExist
	case target.Ino == n.Ino:
		return true, nil
	case mode == Replace:
		return false, checkRemovable(target, n.IsDir())
	case target.IsDir() && t.within(from.Parent, target.Ino):
		return false, ErrInvalid
	}
	return false, nil
}

// mover is a node between two names.
type mover struct {
	node  *inode
	entry entry
	from  place
	scope scope // of its old name
}

func (t *Tree) lift(at place) *mover {
	m := &mover{from: at, scope: t.scopeOf(at, t.node(t.inoAt(at)).IsDir())}
	m.node, m.entry = t.unlink(at)
	m.node.Ctime = t.now()
	if m.entry.State == local {
		t.shuffle.mark(at)
	}
	return m
}

// land tells peers of a move: as a move if they know the old name and may know the new, else as a removal or a birth.
func (t *Tree) land(m *mover, to place) {
	n := m.node
	if !n.IsDir() {
		if m.scope.ignored || t.entries.get(to).State != owed {
			t.retireMoved(m)
			m.entry.Shows = nil
		}
		t.publish(to, m)
		return
	}
	switch {
	case len(n.Members) == 0:
	case m.scope.ignored || t.ignored(to, true):
		t.withdraw(n, m.scope)
	default:
		t.setState(to, shared)
		t.moveDir(m, to)
		t.offerIgnoredIn(n)
		return
	}
	t.offerTree(to)
}

// retireMoved removes a file's old name from peers. An editor that moves a file aside is about to write it anew, so
// that removal waits longer than most.
func (t *Tree) retireMoved(m *mover) {
	if len(m.entry.Shows) > 0 {
		t.retire(m.scope, removal{Of: m.entry.Shows})
		t.run.linger(t.opts.Now())
	}
}

func (t *Tree) moveDir(m *mover, to place) {
	t.announce(to)
	e := &Event{Kind: KindMoveDir, Dirs: m.node.Members, Slot: Slot{t.share(to.Parent), Text(to.Name)}}
	e.Touch = t.touches(m.from.Parent, to.Parent)
	t.emit(e)
}

// withdraw makes a directory and all in it local. Peers lose what was not ignored at its old place.
func (t *Tree) withdraw(n *inode, was scope) {
	t.children(n.Ino, func(at place, e *entry) {
		child := t.node(e.Ino)
		s := t.filter.below(was, at.Name, child.IsDir())
		if len(child.Members) > 0 {
			t.withdraw(child, s)
		}
		t.retire(s, removal{Of: e.Shows})
		t.setEntry(at, &entry{Ino: e.Ino, State: local})
		if t.copies.get(at) != nil {
			t.copies.delete(at)
		}
		t.breathe()
	})
	t.retire(was, removal{Dirs: t.disown(n)})
}

// disown makes a directory local, and returns what it showed.
func (t *Tree) disown(n *inode) []id.Dir {
	members := n.Members
	for _, m := range members {
		t.editDir(m, func(d *dir) { d.Ino = 0 })
	}
	n.Members = nil
	t.saveNode(n)
	return members
}

// offerTree publishes a name and everything below it, but for what is ignored.
func (t *Tree) offerTree(at place) {
	t.publish(at, nil)
	if n := t.node(t.inoAt(at)); n.IsDir() && n.Entries > 0 && !t.ignored(at, true) {
		t.children(n.Ino, func(child place, _ *entry) { t.offerTree(child) })
	}
	t.breathe()
}

// offerIgnoredIn publishes what a moved directory held under a pattern that named its old path.
func (t *Tree) offerIgnoredIn(n *inode) {
	if t.filter.anchored() {
		t.locals.all(func(at place, _ *only) {
			if t.within(at.Parent, n.Ino) {
				t.publish(at, nil)
				t.breathe()
			}
		})
	}
}
