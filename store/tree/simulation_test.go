package tree_test

import (
	"cmp"
	"errors"
	"flag"
	"fmt"
	"maps"
	"path"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/cryptotest"
	"time"

	"pgregory.net/rapid"

	"longdrawer/store/kv"
	"longdrawer/store/tree"
)

// TestSimulation runs the same random histories each time, on the real ledger and tree. A failure is shrunk, and
// names its seed, which -rapid.seed takes.
func TestSimulation(t *testing.T) { simulate(t, 0, 4) }

// simulate runs numbered rounds, each of as many histories as -rapid.checks says: 100 unless set.
func simulate(t *testing.T, first, rounds int) {
	defer debug.SetGCPercent(debug.SetGCPercent(1000))
	seed := flag.Lookup("rapid.seed").Value
	given := seed.String()
	defer func() { _ = seed.Set(given) }()
	if given != "0" {
		rounds = 1
	}
	for i := first; i < first+rounds && !t.Failed(); i++ {
		if given == "0" {
			_ = seed.Set(strconv.Itoa(1 + i<<32)) // a number always parses
		}
		rapid.Check(t, func(r *rapid.T) {
			cryptotest.SetGlobalRandom(t, 1) // ids are random, and a seed must give the same history
			s := newSimulation(r)
			most := 2 // bursts: most faults need few steps, and short histories are cheap
			if rapid.IntRange(0, 19).Draw(r, "length") == 7 {
				most = 20
			}
			for _, step := range rapid.SliceOfN(steps, 2, most).Draw(r, "steps") {
				s.run(step)
			}
			s.finish()
		})
	}
}

// step is one action. Its numbers are taken modulo whatever there is to choose from, so any step fits any state.
type step struct {
	Action       string
	Who, A, B, C int
}

var actions = map[string]func(*simulation, *machine, step){
	"write": (*simulation).write, "saveByRename": (*simulation).saveByRename, "saveAside": (*simulation).saveAside,
	"open": (*simulation).open, "close": (*simulation).close, "mkdir": (*simulation).mkdir, "remove": (*simulation).remove,
	"rename": (*simulation).rename, "moveDir": (*simulation).moveDir, "chmod": (*simulation).chmod, "link": (*simulation).link,
	"deliver": (*simulation).deliver, "meet": (*simulation).meet, "wait": (*simulation).wait,
	"restart": (*simulation).restart, "rebuild": (*simulation).rebuild,
}

// steps come in bursts, because rapid favours short lists.
var steps = rapid.SliceOfN(rapid.Custom(func(r *rapid.T) step {
	often := []string{"write", "mkdir", "moveDir", "meet", "deliver", "rename", "remove"}
	small := rapid.IntRange(0, 59)
	return step{
		rapid.SampledFrom(slices.Concat(often, slices.Sorted(maps.Keys(actions)))).Draw(r, "action"),
		small.Draw(r, "who"), small.Draw(r, "a"), small.Draw(r, "b"), small.Draw(r, "c"),
	}
}), 3, 20)

type simulation struct {
	r      *rapid.T
	fleet  []*machine
	texts  int
	unseen map[string]bool // texts that were saved, and that nobody has knowingly replaced
	opened map[*machine]*handle
}

type handle struct {
	ino      tree.Ino
	named    bool // before this step
	unlinked bool // by its own machine, so that what is saved to it goes nowhere
}

func newSimulation(r *rapid.T) *simulation {
	s := &simulation{r: r, fleet: newFleet(r, rapid.IntRange(3, 5).Draw(r, "machines")), unseen: map[string]bool{}, opened: map[*machine]*handle{}}
	skews := []time.Duration{0, 0, 30 * time.Second, -time.Hour, 10 * 365 * 24 * time.Hour, time.Unix(0, 0).Sub(epoch)}
	for _, m := range s.fleet {
		m.skew = rapid.SampledFrom(skews).Draw(r, "skew")
	}
	if rapid.Bool().Draw(r, "furnished") {
		a := s.fleet[0]
		a.mkdir("a")
		a.mkdir("b")
		a.write("a/f.txt", s.text(1))
		syncAll(s.fleet...)
	}
	return s
}

func (s *simulation) run(burst []step) {
	for _, st := range burst {
		m := s.fleet[st.Who%len(s.fleet)]
		if h := s.opened[m]; h != nil {
			h.named = m.named(h.ino)
		}
		actions[st.Action](s, m, st)
	}
}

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

func (s *simulation) finish() {
	for _, m := range s.fleet {
		s.close(m, step{})
	}
	s.converge()
	first := s.fleet[0]
	shown := slices.Collect(maps.Values(first.listing()))
	for text := range s.unseen {
		if !slices.Contains(shown, text) {
			s.r.Fatalf("%s was lost, though nobody replaced it:%v", text, first.listing())
		}
	}
	newcomer := newMachine(s.r, "new", kv.Memory(), first.clock)
	s.fleet = append(s.fleet, newcomer)
	nodes := first.nodes()
	first.must(first.Rebuild())
	for p, n := range first.nodes() {
		if n.Ino != nodes[p].Ino {
			s.r.Fatalf("a rebuild changed the inode of %s", p)
		}
	}
	s.converge()

	for _, e := range first.list(tree.Root) {
		first.remove(e.Name)
		first.pass(3 * time.Second) // slowly, so as not to look like a wipe
	}
	s.converge()
	first.expect(listing{})
}

func (s *simulation) converge() {
	syncAll(s.fleet...)
	want := oracleOf(s.fleet[0])
	for _, m := range s.fleet {
		if got := m.detail(); !maps.Equal(got, want) {
			s.r.Fatalf("%s shows%v\nbut the events mean%v", m.name, got, want)
		}
		for p, n := range m.nodes() {
			if !m.shelf.Complete(n.Content) {
				s.r.Fatalf("%s never asked for the content of %s", m.name, p)
			}
		}
	}
}
