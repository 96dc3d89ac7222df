package tree

import (
	"fmt"
	"slices"

	"longdrawer/store/id"
)

// shuffle is the work of bringing the shown tree into line with the model. Nodes that lose their name lie loose
// until its end, so that one which has only moved keeps its inode, its open handles and its local children.
type shuffle struct {
	dirty    []place
	restyled []Ino
	renamed  map[id.Version]id.Version // to the version that it was renamed from
	pool     map[id.Version]Ino        // loose files, by the versions that they showed
	loose    []*departure
	touched  []place
	before   map[place]Node // what each touched place led to; the zero Node if it was free
	firstNew Ino
}

// departure is where a node was taken from.
type departure struct {
	ino   Ino
	at    place
	slot  Slot // at, in the model's terms
	entry entry
}

func (s *shuffle) mark(at place)     { s.dirty = append(s.dirty, at) }
func (s *shuffle) markStyle(ino Ino) { s.restyled = append(s.restyled, ino) }

func (s *shuffle) noteRename(from, to id.Version) {
	if s.renamed == nil {
		s.renamed = map[id.Version]id.Version{}
	}
	s.renamed[to] = from
}

func (s *shuffle) offer(v id.Version, ino Ino) {
	if s.pool == nil {
		s.pool = map[id.Version]Ino{}
	}
	s.pool[v] = ino
}

func (s *shuffle) note(at place, was Node) {
	if s.before == nil {
		s.before = map[place]Node{}
	}
	if _, ok := s.before[at]; !ok {
		s.before[at] = was
		s.touched = append(s.touched, at)
	}
}

// settle shows every marked name as the model has it.
func (t *Tree) settle() {
	s := &t.shuffle
	s.firstNew = t.head.NextIno
	for len(s.dirty) > 0 {
		for len(s.dirty) > 0 {
			t.round()
		}
		t.rescueLoose()
	}
	t.endLoose()
	t.report()
	for _, ino := range s.restyled {
		t.restyleDir(ino)
	}
	*s = shuffle{}
}

// round frees all the marked names before it fills any, so that what has moved is loose by the time it is wanted.
func (t *Tree) round() {
	dirty := t.shuffle.dirty
	t.shuffle.dirty = nil
	seen := make(map[place]bool, len(dirty))
	var missing []want
	for _, at := range dirty {
		if parent := t.nodes.get(at.Parent); parent != nil && !seen[at] {
			seen[at] = true
			missing = append(missing, t.prune(parent, at)...)
			t.breathe()
		}
	}
	for i := range missing {
		t.supply(&missing[i])
		t.breathe()
	}
}

// prune goes through a name and its conflict copies. It takes away what is wrong, and returns what is then missing.
func (t *Tree) prune(parent *inode, at place) []want {
	wants := t.wants(parent, at.Name)
	var had, has []string
	if names := t.copies.get(at); names != nil {
		had = *names
	}
	for _, w := range wants {
		if w.base != "" {
			has = append(has, w.at.Name)
		}
	}
	if len(has) > 0 {
		t.copies.put(at, &has)
	} else if len(had) > 0 {
		t.copies.delete(at)
	}
	for i, name := range append([]string{at.Name}, had...) {
		p := place{at.Parent, name}
		e := t.entries.get(p)
		if e == nil || i == 0 && e.Base != "" || i > 0 && e.Base != at.Name {
			continue
		}
		var w *want
		j := slices.IndexFunc(wants, func(w want) bool { return w.at == p })
		if j >= 0 {
			w = &wants[j]
		}
		if !t.stays(p, *e, w) {
			t.loosen(p)
		} else if w != nil && w.dirs == nil {
			wants = slices.Delete(wants, j, j+1)
		}
	}
	return wants
}

// stays says whether an entry keeps its name, given what is wanted there, and brings it up to date if so.
func (t *Tree) stays(at place, e entry, w *want) bool {
	n := t.node(e.Ino)
	switch {
	case n.IsDir() && w == nil:
		return len(n.Members) == 0
	case n.IsDir():
		return w.dirs != nil || e.State == local
	case e.State == local:
		return true
	case e.State != shared && w == nil:
		// A save in progress outlives a removal, but follows its directory if that has gone elsewhere.
		return !slices.ContainsFunc(e.Shows, func(p Placed) bool { return t.version(p) != nil })
	case e.State != shared:
		// It gives way only to something that it has not seen.
		return w.dirs == nil && !slices.ContainsFunc(w.shows, func(p Placed) bool { return !slices.Contains(e.Shows, p) })
	case w == nil || w.dirs != nil || !t.fits(n, w.file, 1):
		return false
	}
	if !slices.Equal(e.Shows, w.shows) {
		e.Shows = w.shows
		t.setEntry(at, &e)
	}
	t.restyle(n, w.file.Meta)
	return true
}

// fits says whether a node can show f. One with names to spare must not be restyled, as peers see separate files.
func (t *Tree) fits(n *inode, f File, links int) bool {
	has := n.file()
	return !n.IsDir() && has.sameBytes(f) && (len(n.Links) <= links || has.equal(f.Meta))
}

func (t *Tree) loosen(at place) {
	n, e := t.unlink(at)
	d := &departure{ino: n.Ino, at: at, slot: Slot{Name: Text(at.Name)}, entry: e}
	if len(e.Shows) > 0 {
		d.slot.Dir = e.Shows[0].Dir
	} else if members := t.node(at.Parent).Members; len(members) > 0 {
		d.slot.Dir = members[0]
	}
	t.shuffle.note(at, n.Node)
	t.shuffle.loose = append(t.shuffle.loose, d)
	if e.State == shared {
		for _, p := range e.Shows {
			t.shuffle.offer(p.Version, n.Ino)
		}
	}
}

// supply fills a want: with the directory that is there, with a loose node, or with a new one.
func (t *Tree) supply(w *want) {
	if e := t.entries.get(w.at); e != nil {
		if n := t.node(e.Ino); n.IsDir() && w.dirs != nil {
			if e.State != shared {
				t.setState(w.at, shared)
			}
			t.setMembers(n, w.dirs)
			return
		}
		if e.Base == "" {
			return // something local has the name
		}
		t.shuffle.mark(place{w.at.Parent, e.Base}) // a conflict copy gives way, and finds another name
		t.loosen(w.at)
	}
	t.shuffle.note(w.at, Node{})
	if w.dirs != nil {
		n := t.looseDir(w.dirs)
		t.link(w.at, n, entry{})
		t.setMembers(n, w.dirs)
		return
	}
	t.link(w.at, t.looseFile(w), w.entry())
}

func (t *Tree) looseDir(members []id.Dir) *inode {
	for _, m := range members {
		if ino := t.dir(m).Ino; ino != 0 && len(t.node(ino).Links) == 0 {
			return t.node(ino)
		}
	}
	return t.newNode(TypeDir)
}

func (t *Tree) looseFile(w *want) *inode {
	s := &t.shuffle
	for _, p := range w.shows {
		for v, hops := p.Version, 0; hops <= len(s.renamed); v, hops = s.renamed[v], hops+1 {
			if ino, ok := s.pool[v]; ok && t.fits(t.node(ino), w.file, 0) {
				delete(s.pool, v)
				if n := t.node(ino); len(n.Links) == 0 || n.Nlink < maxLinks {
					t.restyle(n, w.file.Meta)
					return n
				}
			}
		}
	}
	return t.nodeFor(w.file)
}

// setMembers makes a node show just these directories, taking them from any other node.
func (t *Tree) setMembers(n *inode, members []id.Dir) {
	if slices.Equal(n.Members, members) {
		return
	}
	for _, m := range n.Members {
		if !slices.Contains(members, m) {
			t.editDir(m, func(d *dir) { d.Ino = 0 })
			t.markAll(m, n.Ino)
		}
	}
	for _, m := range members {
		from := t.dir(m).Ino
		if from == n.Ino {
			continue
		}
		if from != 0 {
			other := t.node(from)
			other.Members = slices.DeleteFunc(slices.Clone(other.Members), func(o id.Dir) bool { return o == m })
			t.saveNode(other)
			t.markAll(m, from)
			t.shuffle.markStyle(from)
		}
		t.editDir(m, func(d *dir) { d.Ino = n.Ino })
		t.markAll(m, n.Ino)
	}
	n.Members = members
	t.saveNode(n)
	t.shuffle.markStyle(n.Ino)
}

// markAll marks every name that a directory of the model has, under a node.
func (t *Tree) markAll(d id.Dir, under Ino) {
	if t.dir(d).Live > 0 {
		t.slots.each(t.slots.encodeKey(Slot{Dir: d}), func(at Slot, _ *slot) {
			t.shuffle.mark(place{under, string(at.Name)})
		})
	}
}

// rescueLoose empties the directories that nothing claimed, and publishes the saves that were pushed out.
func (t *Tree) rescueLoose() {
	for _, d := range t.shuffle.loose {
		switch n := t.node(d.ino); {
		case n.IsDir() && len(n.Links) == 0:
			t.setMembers(n, nil)
		case d.entry.State == owed:
			d.entry.State = shared
			t.comeBack(n, d)
		}
	}
}

// comeBack publishes a save whose file a peer has replaced or removed meanwhile: it is an edit made apart.
func (t *Tree) comeBack(n *inode, d *departure) {
	e := &Event{Kind: KindPut, Version: id.NewVersion(), Slot: d.slot, File: n.file(), Replaces: d.entry.Shows}
	t.emit(e)
	t.shuffle.offer(e.Version, n.Ino)
	d.entry.Shows = []Placed{{e.Version, e.Slot}}
}

// endLoose discards the nodes that are still loose, but puts back a directory that has local files in it.
func (t *Tree) endLoose() {
	for again := true; again; {
		again = false
		for _, d := range slices.Backward(t.shuffle.loose) {
			if n := t.node(d.ino); len(n.Links) == 0 && n.Entries > 0 {
				t.putBack(n, d.at)
				again = true
			}
		}
	}
	for _, d := range t.shuffle.loose {
		if n := t.node(d.ino); n != nil && len(n.Links) == 0 {
			if h := t.holds[d.ino]; h != nil && !n.IsDir() {
				h.left = d
			}
			t.discard(n)
			t.breathe()
		}
	}
}

func (t *Tree) putBack(n *inode, at place) {
	if t.within(at.Parent, n.Ino) {
		at.Parent = Root
	}
	if t.entries.get(at) != nil {
		suffix := fmt.Sprintf(".local-%d", n.Ino)
		at.Name = clip(at.Name, MaxName-len(suffix)) + suffix
	}
	t.shuffle.note(at, Node{})
	t.link(at, n, entry{})
}

// within says whether the directory inner is outer or lies below it.
func (t *Tree) within(inner, outer Ino) bool {
	for inner != outer {
		links := t.node(inner).Links
		if len(links) == 0 {
			return false
		}
		inner = links[0].Parent
	}
	return true
}
