package tree_test

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"

	"longdrawer/store/tree"
)

// The simulation's steps in which a program changes one machine's drawer.

func (s *simulation) text(kind int) string {
	if kind%7 == 6 {
		return "same"
	}
	s.texts++
	text := fmt.Sprint([]string{"big", "t", "t"}[kind%3], s.texts)
	s.unseen[text] = true
	return text
}

// pick returns one of the paths that pass keep, or "".
func pick(l listing, n int, keep func(text string) bool) string {
	paths := slices.DeleteFunc(slices.Sorted(maps.Keys(l)), func(p string) bool { return !keep(l[p]) })
	if len(paths) == 0 {
		return ""
	}
	return paths[n%len(paths)]
}

func isDir(text string) bool  { return text == "/" }
func isFile(text string) bool { return text != "/" }
func anything(string) bool    { return true }

// spot is one of a few names in one of the directories, so that machines often choose the same.
func spot(l listing, dir, name int) string {
	parent := ""
	if dir%3 != 0 {
		parent = pick(l, dir/3, isDir)
	}
	return path.Join(parent, []string{"f.txt", "a", "b", "g"}[name%4])
}

// target is where to save a file: a new name or an old one.
func target(l listing, st step) (string, bool) {
	p := spot(l, st.A, st.B)
	if st.B%5 == 4 {
		p = cmp.Or(pick(l, st.A, isFile), p)
	}
	return p, l[p] != "/"
}

// did checks that a local change had just the effect that it has on a plain disk, and notes what it replaced.
func (s *simulation) did(m *machine, before, want listing) {
	m.expect(want)
	if h := s.opened[m]; h != nil {
		h.unlinked = h.unlinked || h.named && !m.named(h.ino)
	}
	left := map[string]int{}
	for _, text := range before {
		left[text]++
	}
	for _, text := range want {
		left[text]--
	}
	for text, n := range left {
		if n > 0 {
			delete(s.unseen, text)
		}
	}
}

func (s *simulation) write(m *machine, st step) {
	nodes := m.nodes()
	before := listingOf(nodes)
	p, ok := target(before, st)
	if !ok {
		return
	}
	text, want := s.text(st.C), maps.Clone(before)
	for other, n := range nodes {
		if n.Ino == nodes[p].Ino {
			want[other] = text
		}
	}
	want[p] = text
	s.r.Logf("%s: write %s %s", m.name, p, text)
	m.write(p, text)
	s.did(m, before, want)
}

func (s *simulation) replace(m *machine, st step, how func(p, text string)) {
	before := m.listing()
	if p, ok := target(before, st); ok {
		want := maps.Clone(before)
		want[p] = s.text(st.C)
		s.r.Logf("%s: %s %s %s", m.name, st.Action, p, want[p])
		how(p, want[p])
		s.did(m, before, want)
	}
}

func (s *simulation) saveByRename(m *machine, st step) {
	s.replace(m, st, func(p, text string) {
		temp := path.Join(path.Dir(p), []string{"tmp" + m.name, ".goutputstream-1"}[st.C%2])
		m.write(temp, text)
		m.rename(temp, p)
	})
}

// saveAside saves as vim does.
func (s *simulation) saveAside(m *machine, st step) {
	s.replace(m, st, func(p, text string) {
		if _, err := m.Resolve(p); err != nil {
			m.write(p, text)
			return
		}
		backup := path.Join(path.Dir(p), "backup~")
		m.rename(p, backup)
		m.write(p, text)
		m.remove(backup)
	})
}

// open holds a file open while other things happen. It may save at once, as a database does, without publishing.
func (s *simulation) open(m *machine, st step) {
	before := m.listing()
	p := pick(before, st.A, isFile)
	if p == "" || s.opened[m] != nil {
		return
	}
	h := &handle{ino: m.open(p)}
	s.opened[m] = h
	s.r.Logf("%s: open %s", m.name, p)
	if st.B%2 == 0 {
		s.saveOpen(m, h, s.text(st.C), false)
	}
}

func (s *simulation) saveOpen(m *machine, h *handle, text string, publish bool) {
	old, err := m.Get(h.ino)
	m.must(err)
	delete(s.unseen, textOf(old.Content))
	s.r.Logf("%s: save the open file as %s, publish %v", m.name, text, publish)
	if m.save(h.ino, text, publish); h.unlinked {
		delete(s.unseen, text)
	}
}

func (s *simulation) close(m *machine, st step) {
	if h := s.opened[m]; h != nil {
		if st.A%3 != 0 {
			s.saveOpen(m, h, s.text(st.C), true)
		}
		s.r.Logf("%s: close", m.name)
		m.must(m.Publish(h.ino))
		m.Release(h.ino)
		delete(s.opened, m)
	}
}

func (s *simulation) mkdir(m *machine, st step) {
	before := m.listing()
	if p := spot(before, st.A, st.B+1); before[p] == "" {
		want := maps.Clone(before)
		want[p] = "/"
		s.r.Logf("%s: mkdir %s", m.name, p)
		m.mkdir(p)
		s.did(m, before, want)
	}
}

func under(p, dir string) bool { return p == dir || strings.HasPrefix(p, dir+"/") }

func (s *simulation) remove(m *machine, st step) {
	before := m.listing()
	if p := pick(before, st.A, anything); p != "" {
		want := maps.Clone(before)
		maps.DeleteFunc(want, func(q, _ string) bool { return under(q, p) })
		s.r.Logf("%s: rm -r %s", m.name, p)
		m.remove(p)
		s.did(m, before, want)
	}
}

func (s *simulation) rename(m *machine, st step)  { s.move(m, st, anything) }
func (s *simulation) moveDir(m *machine, st step) { s.move(m, st, isDir) }

func (s *simulation) move(m *machine, st step, keep func(string) bool) {
	nodes := m.nodes()
	before := listingOf(nodes)
	from, to, mode := pick(before, st.A, keep), spot(before, st.B+1, st.C+1), tree.Replace
	if from == "" || nodes[from].Ino == nodes[to].Ino {
		return
	}
	if st.C%9 == 8 {
		mode = tree.Exchange
	}
	want := maps.Clone(before)
	err := m.tryRename(from, to, mode)
	s.r.Logf("%s: rename %s %s, mode %d: %v", m.name, from, to, mode, err)
	if err == nil {
		maps.DeleteFunc(want, func(p, _ string) bool { return under(p, from) || under(p, to) })
		for p, text := range before {
			if under(p, from) {
				want[to+p[len(from):]] = text
			} else if under(p, to) && mode == tree.Exchange {
				want[from+p[len(to):]] = text
			}
		}
		if m.node(to).Ino != nodes[from].Ino {
			s.r.Fatalf("the rename changed the inode")
		}
	} else if !slices.ContainsFunc([]error{tree.ErrInvalid, tree.ErrIsDir, tree.ErrNotDir, tree.ErrNotEmpty, tree.ErrNotExist},
		func(known error) bool { return errors.Is(err, known) }) {
		m.must(err)
	}
	s.did(m, before, want)
}

func (s *simulation) chmod(m *machine, st step) {
	before := m.listing()
	if p := pick(before, st.A, anything); p != "" {
		s.r.Logf("%s: chmod %s", m.name, p)
		m.chmod(p, 0o700|uint32(st.B))
		s.did(m, before, before)
	}
}

func (s *simulation) link(m *machine, st step) {
	before := m.listing()
	if from, to := pick(before, st.A, isFile), spot(before, st.B, st.C); from != "" && before[to] == "" {
		want := maps.Clone(before)
		want[to] = before[from]
		s.r.Logf("%s: ln %s %s", m.name, from, to)
		parent, name := m.place(to)
		_, err := m.Link(m.node(from).Ino, parent, name)
		m.must(err)
		s.did(m, before, want)
	}
}
