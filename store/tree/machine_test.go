package tree_test

import (
	"bytes"
	"crypto/ed25519"
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"
	"time"

	"longdrawer/store/content"
	"longdrawer/store/id"
	"longdrawer/store/kv"
	"longdrawer/store/ledger"
	"longdrawer/store/tree"
)

// failer is the part of testing.TB that rapid.T has too.
type failer interface {
	Helper()
	Fatalf(format string, args ...any)
}

// shelf stands in for the content store: it knows only which refs are here.
type shelf struct {
	has   map[content.Ref]bool
	store *content.Store // for tests of the ignore file, which the tree reads
}

func (s *shelf) Complete(ref content.Ref) bool { return ref.Size == 0 || s.has[ref] }
func (s *shelf) Arrived() <-chan struct{} {
	c := make(chan struct{})
	close(c)
	return c
}

func (s *shelf) NewReader(ref content.Ref, f content.Fetcher) *content.Reader {
	return s.store.NewReader(ref, f)
}

// refOf makes up a ref that textOf can read back. Texts that start with "big" are large files.
func refOf(text string) content.Ref {
	ref := content.Ref{Size: int64(len(text))}
	copy(ref.Hash[:], text)
	if strings.HasPrefix(text, "big") {
		ref.Size, ref.Depth = 8<<20, 1
	}
	return ref
}

func textOf(ref content.Ref) string { return trimmed(ref.Hash) }
func trimmed(h id.Hash) string      { return string(bytes.TrimRight(h[:], "\x00")) }

var epoch = time.Date(2026, 12, 1, 14, 0, 0, 0, time.UTC)

// machine is a real ledger and tree on a database in memory, with a clock that the test moves.
type machine struct {
	*tree.Tree
	t       failer
	name    string
	db      *kv.DB
	ledger  *ledger.Ledger
	shelf   *shelf
	clock   *time.Time
	skew    time.Duration
	changes []tree.Change
}

func newFleet(t failer, size int) []*machine {
	clock := epoch
	fleet := make([]*machine, size)
	for i := range fleet {
		fleet[i] = newMachine(t, string(rune('A'+i)), kv.Memory(), &clock)
	}
	return fleet
}

func newMachine(t failer, name string, db *kv.DB, clock *time.Time) *machine {
	m := &machine{t: t, name: name, db: db, clock: clock, shelf: &shelf{has: map[content.Ref]bool{}}}
	m.start()
	return m
}

func (m *machine) now() time.Time { return m.clock.Add(m.skew) }
func (m *machine) tick()          { *m.clock = m.clock.Add(time.Microsecond) }

// start opens the machine from its database alone, as after a kill.
func (m *machine) start() {
	var err error
	seed := id.Sum([]byte(m.name))
	m.ledger, err = ledger.Open(m.db, ledger.Options{Key: ed25519.NewKeyFromSeed(seed[:]), Name: m.name, Now: m.now})
	m.must(err)
	m.Tree, err = tree.Open(tree.Options{DB: m.db, Ledger: m.ledger, Content: m.shelf, Now: m.now, WipeGuard: true})
	m.must(err)
	m.Watch(func(c []tree.Change) { m.changes = append(m.changes, c...) })
}

func (m *machine) must(err error) {
	if err != nil {
		m.t.Helper()
		m.t.Fatalf("%s: %v", m.name, err)
	}
}

// pass lets time go by, and does what falls due.
func (m *machine) pass(d time.Duration) {
	*m.clock = m.clock.Add(d)
	m.must(m.CatchUp())
}

func (m *machine) node(p string) tree.Node {
	m.t.Helper()
	n, err := m.Resolve(p)
	if err != nil {
		m.t.Fatalf("%s: %s: %v", m.name, p, err)
	}
	return n
}

func (m *machine) named(ino tree.Ino) bool {
	_, err := m.Path(ino)
	return err == nil
}

func (m *machine) place(p string) (tree.Ino, string) {
	m.tick()
	return m.node(path.Dir(p)).Ino, path.Base(p)
}

// open opens a file for writing, and creates it if need be.
func (m *machine) open(p string) tree.Ino {
	n, err := m.Resolve(p)
	if err == nil {
		_, err = m.Hold(n.Ino)
	} else {
		parent, name := m.place(p)
		n, err = m.Create(parent, name, tree.Spec{Mode: tree.TypeFile | 0o644, Open: true})
	}
	m.must(err)
	return n.Ino
}

func (m *machine) save(ino tree.Ino, text string, publish bool) {
	m.tick()
	m.shelf.has[refOf(text)] = true
	_, err := m.Save(ino, content.Saved{Ref: refOf(text)}, m.now().UnixNano(), publish)
	m.must(err)
}

func (m *machine) write(p, text string) {
	ino := m.open(p)
	m.save(ino, text, true)
	m.Release(ino)
}

func (m *machine) mkdir(p string) {
	parent, name := m.place(p)
	_, err := m.Create(parent, name, tree.Spec{Mode: tree.TypeDir | 0o755})
	m.must(err)
}

func (m *machine) tryRename(from, to string, mode tree.RenameMode) error {
	parent, name := m.place(from)
	newParent, newName := m.place(to)
	return m.Rename(parent, name, newParent, newName, mode)
}

func (m *machine) rename(from, to string) { m.must(m.tryRename(from, to, tree.Replace)) }

func (m *machine) chmod(p string, mode uint32) {
	_, err := m.SetAttrs(m.node(p).Ino, tree.Attrs{Mode: &mode})
	m.must(err)
}

// remove is rm -r.
func (m *machine) remove(p string) {
	n := m.node(p)
	parent, name := m.place(p)
	if !n.IsDir() {
		m.must(m.Unlink(parent, name))
		return
	}
	for _, e := range m.list(n.Ino) {
		m.remove(path.Join(p, e.Name))
	}
	m.must(m.Rmdir(parent, name))
}

func (m *machine) list(dir tree.Ino) []tree.Entry {
	list, err := m.List(dir, "", 1<<30)
	m.must(err)
	return list
}

// nodes is the whole tree, by path.
func (m *machine) nodes() map[string]tree.Node {
	all := map[string]tree.Node{}
	var walk func(string, tree.Node)
	walk = func(dir string, n tree.Node) {
		links := uint32(2)
		for _, e := range m.list(n.Ino) {
			p := path.Join(dir, e.Name)
			if all[p] = e.Node; e.IsDir() {
				links++
				walk(p, e.Node)
			}
		}
		if n.Nlink != links {
			m.t.Fatalf("%s: %q has %d links, want %d", m.name, dir, n.Nlink, links)
		}
	}
	walk("", m.node(""))
	return all
}

// listing maps each path to its text, or to "/" for a directory.
type listing map[string]string

func (l listing) String() string {
	var b strings.Builder
	for _, p := range slices.Sorted(maps.Keys(l)) {
		fmt.Fprintf(&b, "\n\t%s = %s", p, l[p])
	}
	return b.String()
}

func listingOf(nodes map[string]tree.Node) listing {
	l := listing{}
	for p, n := range nodes {
		if l[p] = textOf(n.Content) + n.Target; n.IsDir() {
			l[p] = "/"
		}
	}
	return l
}

func (m *machine) listing() listing { return listingOf(m.nodes()) }

// detail is a listing with the attributes that travel.
func (m *machine) detail() listing {
	nodes := m.nodes()
	l := listingOf(nodes)
	for p, n := range nodes {
		l[p] += fmt.Sprintf(" %o %d", n.Mode&0o777, n.Mtime)
	}
	return l
}

// segments seals what the machine has written, and returns those of its segments that another lacks.
func (m *machine) segments(to *machine) (raws [][]byte) {
	m.must(m.ledger.Flush())
	heads, theirs := m.ledger.Heads(), to.ledger.Heads()
	for _, author := range slices.SortedFunc(maps.Keys(heads), id.Machine.Compare) {
		for seq := theirs[author].Seq + 1; seq <= heads[author].Seq; seq++ {
			raw, err := m.ledger.Segment(author, seq)
			m.must(err)
			raws = append(raws, raw)
		}
	}
	return raws
}

// hear takes another machine's events, without their content.
func (m *machine) hear(from *machine) {
	from.must(from.Flush())
	m.must(m.ledger.Receive(from.segments(m)...))
	m.must(m.CatchUp())
}

// fetch takes the content that the tree asks for, and only that.
func (m *machine) fetch(from ...*machine) {
	for {
		got := false
		for _, w := range m.Wanted(1 << 30) {
			if !m.shelf.has[w.Content] && slices.ContainsFunc(from, func(o *machine) bool { return o.shelf.has[w.Content] }) {
				m.shelf.has[w.Content], got = true, true
			}
		}
		if !got {
			return
		}
		m.pass(10 * time.Millisecond)
	}
}

// syncAll exchanges everything until no machine has more to say.
func syncAll(fleet ...*machine) {
	for range 10 {
		for _, m := range slices.Concat(fleet[1:], fleet[1:]) {
			fleet[0].hear(m)
			fleet[0].fetch(m)
			m.hear(fleet[0])
			m.fetch(fleet...)
		}
		if !slices.ContainsFunc(fleet, func(m *machine) bool {
			p := m.Progress()
			return p.Waiting+p.Lacking+p.Unsent > 0 || !maps.Equal(m.ledger.Counts(), fleet[0].ledger.Counts())
		}) {
			return
		}
		for _, m := range fleet {
			m.pass(3 * time.Second)
		}
	}
	for _, m := range fleet {
		if p := m.Progress(); p.Waiting+p.Lacking+p.Unsent > 0 {
			m.t.Fatalf("%s never settles: %+v, wanting %v", m.name, p, m.Wanted(10))
		}
	}
	fleet[0].t.Fatalf("the machines never stop writing events")
}

func (m *machine) expect(want listing) {
	m.t.Helper()
	if got := m.listing(); !maps.Equal(got, want) {
		m.t.Fatalf("%s shows%v\nwant%v", m.name, got, want)
	}
}
