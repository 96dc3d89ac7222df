package tree

import "strings"

// Create makes a node of any type.
func (t *Tree) Create(parent Ino, name string, spec Spec) (out Node, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	at, change := place{parent, name}, t.change
	if spec.Open {
		change = t.overtake
	}
	err = change(func() error {
		if err := t.checkFree(at); err != nil {
			return err
		}
		if len(spec.Target) > MaxTarget {
			return ErrNameTooLong
		}
		if (spec.Mode&TypeMask == TypeSymlink) != (spec.Target != "") || strings.ContainsRune(spec.Target, 0) {
			return ErrInvalid
		}
		n := t.newNode(spec.Mode)
		n.UID, n.GID, n.Rdev, n.Target = spec.UID, spec.GID, spec.Rdev, spec.Target
		if dir := t.node(parent); dir.Mode&setgidBit != 0 {
			if n.GID = dir.GID; n.IsDir() {
				n.Mode |= setgidBit
			}
		}
		t.insert(at, n, spec.Open, nil)
		out = n.Node
		return nil
	})
	if err == nil && spec.Open {
		t.holds[out.Ino] = &hold{count: 1, fresh: true, rules: at == ignoreFile}
	}
	return out, err
}

// Link gives a file one more name. Peers get an equal file.
func (t *Tree) Link(ino, parent Ino, name string) (out Node, err error) {
	err = t.update(func() error {
		at, n := place{parent, name}, t.node(ino)
		switch err := t.checkFree(at); {
		case err != nil:
			return err
		case n == nil:
			return ErrStale
		case n.IsDir():
			return ErrIsDir
		case len(n.Links) == 0:
			return ErrNotExist
		case len(n.Links) >= maxLinks:
			return ErrLinks
		}
		n.Ctime = t.now()
		t.insert(at, n, t.fresh(ino), nil)
		out = n.Node
		return nil
	})
	return out, err
}

func (t *Tree) checkFree(at place) error {
	if t.entries.get(at) != nil {
		return ErrExist
	}
	return t.checkPlace(at)
}

// insert gives a node a free name, and tells peers if it is time to. The versions in seen are replaced by it.
func (t *Tree) insert(at place, n *inode, fresh bool, seen []Placed) {
	t.touch(at, n.IsDir())
	t.enter(at, n, fresh, seen)
	if t.publish(at, nil); !fresh {
		t.tellTouches(at.Parent)
	}
}

// enter links a node as one that peers have yet to hear of.
func (t *Tree) enter(at place, n *inode, fresh bool, seen []Placed) {
	e := entry{State: owed}
	switch {
	case !n.travels():
		t.retire(t.scopeOf(at, false), removal{Of: seen})
	case fresh && !t.run.aside:
		e.Shows = seen // a kill before its first save must not undo a real removal
	default:
		e.Shows = append(t.reclaim(at), seen...)
	}
	switch {
	case !n.travels() && !n.IsDir() || t.ignored(at, n.IsDir()):
		e.State = local
	case fresh:
		e.State = unsaved
	}
	t.link(at, n, e)
}

// Unlink removes a name of anything but a directory.
func (t *Tree) Unlink(parent Ino, name string) error {
	return t.update(func() error { return t.remove(place{parent, name}, false) })
}

// Rmdir removes an empty directory.
func (t *Tree) Rmdir(parent Ino, name string) error {
	return t.update(func() error { return t.remove(place{parent, name}, true) })
}

func (t *Tree) remove(at place, wantDir bool) error {
	n, err := t.child(at)
	if err == nil {
		err = checkRemovable(n, wantDir)
	}
	if err != nil {
		return err
	}
	t.nameCopies(at)
	t.pin(at.Parent)
	t.touch(at, n.IsDir())
	rows := t.run.rows
	if t.retire(t.scopeOf(at, n.IsDir()), removal{Of: t.evict(at)}); t.run.rows == rows {
		t.tellTouches(at.Parent)
	}
	return nil
}

func checkRemovable(n *inode, wantDir bool) error {
	switch {
	case n.IsDir() && !wantDir:
		return ErrIsDir
	case !n.IsDir() && wantDir:
		return ErrNotDir
	case n.Entries > 0:
		return ErrNotEmpty
	}
	return nil
}

// evict frees a name, and returns the versions that it showed, for the caller to replace or retire.
func (t *Tree) evict(at place) []Placed {
	n, e := t.unlink(at)
	if len(n.Members) > 0 {
		t.retire(t.scopeOf(at, true), removal{Dirs: t.disown(n)})
	}
	n.Ctime = t.now()
	t.saveNode(n)
	t.discard(n)
	if e.State == local {
		t.shuffle.mark(at) // a peer's file may have been waiting for the name
	}
	return e.Shows
}
