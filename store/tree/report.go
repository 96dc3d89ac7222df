package tree

// report turns the net effect of a shuffle into Changes.
func (t *Tree) report() {
	s := &t.shuffle
	if len(s.touched) == 0 {
		return
	}
	left := map[Ino]place{} // where each node was before
	for _, at := range s.touched {
		if was := s.before[at].Ino; was != 0 && was != t.inoAt(at) {
			left[was] = at
		}
	}
	moved := map[place]bool{}
	var rest []Change
	for _, at := range s.touched {
		ino := t.inoAt(at)
		if from, ok := left[ino]; ok && !moved[from] {
			moved[from] = true
			rest = append(rest, Change{Op: Moved, Parent: at.Parent, Name: at.Name, Ino: ino, OldParent: from.Parent, OldName: from.Name})
		} else if ino != s.before[at].Ino {
			rest = append(rest, Change{Op: Created, Parent: at.Parent, Name: at.Name, Ino: ino})
		}
	}
	for _, c := range rest {
		at := place{c.Parent, c.Name}
		was := s.before[at]
		if moved[at] {
			was = Node{}
		}
		t.reportOne(c, was)
	}
}

// reportOne completes a change, given the node that had the name and has not moved elsewhere.
func (t *Tree) reportOne(c Change, was Node) {
	removed := Change{Op: Removed, Parent: c.Parent, Name: c.Name, Ino: was.Ino, Mode: was.Mode}
	if c.Ino == 0 {
		if was.Ino != 0 {
			t.changes = append(t.changes, removed)
		}
		return
	}
	n := t.node(c.Ino)
	c.Mode = n.Mode
	switch {
	case was.Ino == 0:
	case n.Mode&TypeMask != was.Mode&TypeMask || n.IsDir():
		t.changes = append(t.changes, removed)
	case c.Op == Moved:
		c.Old = was.Ino
	default:
		c.Op, c.Old = Modified, was.Ino
		t.inherit(n, was)
	}
	t.changes = append(t.changes, c)
}

// inherit makes a peer's edit look like one made in place, unless the old file is still in use.
func (t *Tree) inherit(n *inode, was Node) {
	if n.Ino < t.shuffle.firstNew {
		return
	}
	n.UID, n.GID = was.UID, was.GID
	if t.node(was.Ino) == nil {
		n.Serial = was.Serial
	}
	t.saveNode(n)
	t.breathe()
}

func (t *Tree) inoAt(at place) Ino {
	if e := t.entries.get(at); e != nil {
		return e.Ino
	}
	return 0
}

// restyle gives a node the model's attributes.
func (t *Tree) restyle(n *inode, m Meta) {
	if n.file().equal(m) {
		return
	}
	n.wear(m)
	n.Ctime = t.now()
	t.saveNode(n)
	if n.Ino >= t.shuffle.firstNew {
		return
	}
	c := Change{Op: Restyled, Ino: n.Ino, Mode: n.Mode}
	if len(n.Links) > 0 {
		c.Parent, c.Name = n.Links[0].Parent, n.Links[0].Name
	}
	t.changes = append(t.changes, c)
}

func (t *Tree) restyleDir(ino Ino) {
	if n := t.nodes.get(ino); n != nil && len(n.Members) > 0 {
		t.restyle(n, t.dirMeta(n))
		t.breathe()
	}
}

// dirMeta is the latest attributes among a directory's members. The root's mode is this machine's own.
func (t *Tree) dirMeta(n *inode) Meta {
	m := n.file().Meta
	var styled, touched stamp
	for _, member := range n.Members {
		d := t.dir(member)
		if d.Styled.after(styled) {
			styled, m.Mode, m.Xattrs = d.Styled, d.Mode, d.Xattrs
		}
		if d.Touched.after(touched) {
			touched, m.Mtime = d.Touched, d.Mtime
		}
	}
	return m
}
