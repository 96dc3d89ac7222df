package tree

// Put sets the file at a path, making its parents and replacing any file there. Its content should be stored already.
// Like MakeDir and Delete it is for callers other than the filesystem, and so is reported to watchers.
func (t *Tree) Put(path string, f File) error {
	if err := f.checkFile(); err != nil {
		return err
	}
	whole := t.opts.Content.Complete(f.Content)
	return t.update(func() error {
		at, err := t.makeParents(path)
		if err != nil {
			return err
		}
		old := t.node(t.inoAt(at))
		if old != nil && old.IsDir() {
			return ErrIsDir
		}
		if !whole {
			t.expect(f.Content, lack{Author: t.opts.Ledger.Self()})
		}
		n := t.nodeFor(f)
		c := Change{Op: Created, Parent: at.Parent, Name: at.Name, Ino: n.Ino, Mode: n.Mode}
		var seen []Placed
		if old != nil {
			t.nameCopies(at)
			seen = t.evict(at)
			c.Op, c.Old = Modified, old.Ino
		}
		t.insert(at, n, false, seen)
		t.changes = append(t.changes, c)
		return nil
	})
}

// MakeDir makes a directory and its parents, or gives an existing one these attributes.
func (t *Tree) MakeDir(path string, m Meta) error {
	if err := (&File{Meta: m}).checkFile(); err != nil {
		return err
	}
	return t.update(func() error {
		at, err := t.makeParents(path)
		if err != nil {
			return err
		}
		n := t.node(t.inoAt(at))
		if n == nil {
			t.makeDir(at, m)
			return nil
		}
		if !n.IsDir() {
			return ErrNotDir
		}
		to := n.Node
		to.wear(m)
		t.altered(n, to)
		t.changes = append(t.changes, Change{Op: Restyled, Parent: at.Parent, Name: at.Name, Ino: n.Ino, Mode: n.Mode})
		return nil
	})
}

// Delete removes a file or an empty directory. Peers are told at once, and the wipe guard does not count it.
func (t *Tree) Delete(path string) error {
	return t.update(func() error {
		n, at, err := t.resolve(path)
		if err != nil {
			return err
		}
		if n.Ino == Root {
			return ErrInvalid
		}
		if err := t.remove(at, n.IsDir()); err != nil {
			return err
		}
		t.changes = append(t.changes, Change{Op: Removed, Parent: at.Parent, Name: at.Name, Ino: n.Ino, Mode: n.Mode})
		t.endRun()
		return nil
	})
}

func (t *Tree) makeParents(path string) (at place, err error) {
	elems := splitPath(path)
	if len(elems) == 0 {
		return at, ErrInvalid
	}
	for _, name := range elems {
		if err := checkName(name); err != nil {
			return at, err
		}
	}
	at = place{Root, elems[0]}
	for _, name := range elems[1:] {
		n := t.node(t.inoAt(at))
		if n == nil {
			n = t.makeDir(at, Meta{Mode: 0o755, Mtime: t.now()})
		}
		if !n.IsDir() {
			return at, ErrNotDir
		}
		at = place{n.Ino, name}
	}
	return at, nil
}

func (t *Tree) makeDir(at place, m Meta) *inode {
	n := t.newNode(TypeDir)
	n.wear(m)
	t.insert(at, n, false, nil)
	t.changes = append(t.changes, Change{Op: Created, Parent: at.Parent, Name: at.Name, Ino: n.Ino, Mode: n.Mode})
	return n
}
