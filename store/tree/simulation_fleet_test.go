package tree_test

import (
	"maps"
	"path"
	"slices"
	"time"

	"longdrawer/store/tree"
)

// The simulation's steps that no program asks for: deliveries, passing time, restarts and rebuilds.

func (s *simulation) other(m *machine, n int) *machine {
	others := slices.DeleteFunc(slices.Clone(s.fleet), func(o *machine) bool { return o == m })
	return others[n%len(others)]
}

// deliver passes on some segments, out of order and some twice, with or without content. Machines that are never
// drawn together are partitioned.
func (s *simulation) deliver(m *machine, st step) {
	from := s.other(m, st.A)
	raws := from.segments(m)
	if len(raws) > 0 {
		raws = raws[st.B%len(raws):]
	}
	slices.Reverse(raws)
	s.r.Logf("%s: takes %d segments from %s, content %v", m.name, len(raws), from.name, st.C%2 == 0)
	s.watched(m, func() {
		m.must(m.ledger.Receive(slices.Concat(raws, raws[:len(raws)/3])...))
		if m.must(m.CatchUp()); st.C%2 == 0 {
			m.fetch(from)
		}
	})
}

func (s *simulation) meet(m *machine, st step) {
	other := s.other(m, st.A)
	s.r.Logf("%s: meets %s", m.name, other.name)
	s.watched(m, func() { m.hear(other); m.fetch(other) })
	s.watched(other, func() { other.hear(m); other.fetch(m) })
}

func (s *simulation) wait(m *machine, st step) {
	s.r.Logf("%s: time passes", m.name)
	s.watched(m, func() { m.pass([]time.Duration{50 * time.Millisecond, 3 * time.Second, 6 * time.Minute}[st.A%3]) })
}

// watched checks that the kernel would be told of every name that fn changes, and that no node changes its bytes.
func (s *simulation) watched(m *machine, fn func()) {
	type name struct {
		parent tree.Ino
		name   string
	}
	names := func() (map[name]tree.Ino, map[tree.Ino]tree.Node) {
		nodes := m.nodes()
		nodes["."] = m.node("")
		byName, byIno := map[name]tree.Ino{}, map[tree.Ino]tree.Node{}
		for p, n := range nodes {
			byName[name{nodes[path.Dir(p)].Ino, path.Base(p)}], byIno[n.Ino] = n.Ino, n
		}
		return byName, byIno
	}
	oldNames, oldNodes := names()
	m.changes = nil
	fn()
	newNames, newNodes := names()
	told, restyled := map[name]bool{}, map[tree.Ino]bool{}
	for _, c := range m.changes {
		told[name{c.Parent, c.Name}], told[name{c.OldParent, c.OldName}], restyled[c.Ino] = true, true, true
	}
	for _, at := range slices.Concat(slices.Collect(maps.Keys(oldNames)), slices.Collect(maps.Keys(newNames))) {
		if oldNames[at] != newNames[at] && !told[at] {
			s.r.Fatalf("%s: no change was reported for %v", m.name, at)
		}
	}
	for ino, old := range oldNodes {
		if n, ok := newNodes[ino]; ok && (n.Content != old.Content || (n.Mode != old.Mode || n.Mtime != old.Mtime) && !restyled[ino]) {
			s.r.Fatalf("%s: node %d changed unannounced from %+v to %+v", m.name, ino, old, n)
		}
	}
}

func (s *simulation) restart(m *machine, _ step) {
	s.r.Logf("%s: killed and started", m.name)
	before, owed := m.listing(), s.opened[m] != nil
	delete(s.opened, m)
	if m.start(); !owed { // an owed save is published now, and may merge with a copy that has the same bytes
		m.expect(before)
	}
}

func (s *simulation) rebuild(m *machine, _ step) {
	s.r.Logf("%s: rebuilds", m.name)
	s.watched(m, func() { m.must(m.Rebuild()) })
}
