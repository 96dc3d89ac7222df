package tree

import (
	"slices"
	"strings"

	"longdrawer/store/content"
)

// hold is what the tree knows of a node that is open.
type hold struct {
	count  int
	fresh  bool       // created, and not yet saved
	rules  bool       // created as the ignore file
	draft  *inode     // a fresh node with attributes that will be stored with its first save
	orphan *inode     // the node, once it has no name
	left   *departure // where it was, if it was a peer that took its name
}

func (t *Tree) fresh(ino Ino) bool { return t.holds[ino] != nil && t.holds[ino].fresh }

// Hold keeps a node usable, even with no name, until Release.
func (t *Tree) Hold(ino Ino) (out Node, err error) {
	t.activity.Add(1)
	err = t.view(func() error {
		n := t.node(ino)
		if n == nil {
			return ErrStale
		}
		if t.holds[ino] == nil {
			t.holds[ino] = &hold{}
		}
		t.holds[ino].count++
		out = n.Node
		return nil
	})
	return out, err
}

// Release ends a Hold. A new file that was never saved is published as it is.
func (t *Tree) Release(ino Ino) {
	t.mu.Lock()
	defer t.mu.Unlock()
	h := t.holds[ino]
	if h == nil {
		return
	}
	if h.count--; h.count > 0 {
		return
	}
	if h.fresh {
		if err := t.change(func() error { t.saved(t.node(ino), true); return nil }); err != nil {
			t.opts.Log.Warn("cannot publish a new file; it is sent after the next start", "err", err)
		}
	}
	delete(t.holds, ino)
}

// Save gives a file new content. Unless publish is set, its event is owed until Publish or the next Open.
// If a peer has replaced or removed the file meanwhile, this is an edit made apart.
func (t *Tree) Save(ino Ino, saved content.Saved, mtime int64, publish bool) (out Node, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	change := t.change
	if t.fresh(ino) && !publish && !t.holds[ino].rules {
		change = t.overtake
	}
	err = change(func() error {
		n := t.node(ino)
		if n == nil {
			return ErrStale
		}
		if n.Mode&TypeMask != TypeFile {
			return ErrInvalid
		}
		t.nameAllCopies(n)
		t.wrote = true
		must(saved.Put(t.tx))
		t.inheritLack(n.Content, saved.Ref)
		n.Content, n.Mtime, n.Ctime = saved.Ref, mtime, t.now()
		t.saved(n, publish)
		out = n.Node
		return nil
	})
	return out, err
}

func (t *Tree) nameAllCopies(n *inode) {
	for _, at := range slices.Clone(n.Links) {
		t.nameCopies(at)
	}
}

// saved stores a node whose content has changed.
func (t *Tree) saved(n *inode, publish bool) {
	t.saveNode(n)
	if h := t.holds[n.Ino]; h != nil {
		if h.fresh = false; h.left != nil && len(n.Links) == 0 {
			t.comeBack(n, h.left)
			h.left.entry.State = shared
			t.shuffle.loose = append(t.shuffle.loose, h.left)
			h.left = nil
		}
	}
	for _, at := range slices.Clone(n.Links) {
		if at == ignoreFile {
			t.filter.stale = true
		}
		state := owed
		if t.ignored(at, false) {
			state = local
		}
		if t.entries.get(at).State != state {
			t.setState(at, state)
		}
		if publish {
			t.publish(at, nil)
		}
		t.breathe()
	}
}

// SetAttrs changes a node's mode, owner or times.
func (t *Tree) SetAttrs(ino Ino, a Attrs) (Node, error) {
	return t.alter(ino, func(n *Node) error {
		if a.Mode != nil {
			n.Mode = n.Mode&TypeMask | *a.Mode&^TypeMask
		}
		assign(&n.UID, a.UID)
		assign(&n.GID, a.GID)
		assign(&n.Atime, a.Atime)
		assign(&n.Mtime, a.Mtime)
		return nil
	})
}

func assign[T uint32 | int64](to, from *T) {
	if from != nil {
		*to = *from
	}
}

// SetXattr sets an extended attribute. Those outside the user namespace stay on this machine.
func (t *Tree) SetXattr(ino Ino, name string, value []byte) error {
	_, err := t.alter(ino, func(n *Node) error {
		i, found := findXattr(n.Xattrs, name)
		if n.Xattrs = slices.Clone(n.Xattrs); !found {
			n.Xattrs = slices.Insert(n.Xattrs, i, Xattr{Name: Text(name)})
		}
		n.Xattrs[i].Value = append([]byte{}, value...)
		return checkXattrs(n.Xattrs)
	})
	return err
}

// RemoveXattr removes an extended attribute, or reports ErrNoXattr.
func (t *Tree) RemoveXattr(ino Ino, name string) error {
	_, err := t.alter(ino, func(n *Node) error {
		i, found := findXattr(n.Xattrs, name)
		if !found {
			return ErrNoXattr
		}
		n.Xattrs = slices.Delete(slices.Clone(n.Xattrs), i, i+1)
		return nil
	})
	return err
}

func findXattr(list []Xattr, name string) (int, bool) {
	return slices.BinarySearchFunc(list, name, func(x Xattr, name string) int { return strings.Compare(string(x.Name), name) })
}

// alter changes attributes. Those of a file that has yet to be saved need no transaction: tar and cp set several.
func (t *Tree) alter(ino Ino, edit func(*Node) error) (out Node, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !t.fresh(ino) {
		if err := t.endBurst(); err != nil { // now, as it may replace the node
			return Node{}, err
		}
	}
	var n *inode
	err = guarded(func() error {
		if n = t.node(ino); n == nil {
			return ErrStale
		}
		out = n.Node
		out.Ctime = t.now()
		return edit(&out)
	})
	if err != nil {
		return Node{}, err
	}
	if t.fresh(ino) && len(n.Links) > 0 {
		n.Node, t.holds[ino].draft = out, n
		return out, nil
	}
	return out, t.change(func() error { t.altered(n, out); return nil })
}

func (t *Tree) altered(n *inode, to Node) {
	travels := (n.travels() || n.IsDir()) && !n.file().equal(to.file().Meta)
	if travels && !n.IsDir() {
		t.nameAllCopies(n)
		n = t.node(n.Ino)
	}
	n.Node = to
	t.saveNode(n)
	switch {
	case !travels:
	case n.Ino == Root:
		t.tellTouches(Root)
	case n.IsDir():
		if len(n.Members) > 0 && !t.scope(n.Ino).ignored {
			t.emit(&Event{Kind: KindDirAttr, Dirs: n.Members, File: File{Meta: n.file().Meta}})
		}
	default:
		t.publishAttrs(n)
	}
}

func (t *Tree) publishAttrs(n *inode) {
	for _, at := range n.Links {
		switch e := t.entries.get(at); {
		case e.State != shared:
		case t.ignored(at, false):
			t.setState(at, local)
		default:
			t.emit(&Event{Kind: KindAttr, Of: e.Shows, File: File{Meta: n.file().Meta}})
		}
		t.breathe()
	}
}
