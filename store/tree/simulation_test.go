package tree_test

import (
	"flag"
	"maps"
	"runtime/debug"
	"slices"
	"strconv"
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
