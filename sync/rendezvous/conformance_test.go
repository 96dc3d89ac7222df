package rendezvous

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"longdrawer/store/roster"
	"longdrawer/sync/peer/peertest"
	"longdrawer/sync/trust"
)

// The tests in this file hold for every kind of target.

func TestChangesTravelBothWays(t *testing.T) {
	onAll(t, func(w *world) {
		a, b := w.founder, w.member("b")
		want := map[string]string{"empty": "", "d/small": "small", "d/e/large": random(1, 6<<20), "from b": "b"}
		for _, name := range []string{"empty", "d/small", "d/e/large"} {
			a.write(name, want[name])
		}
		b.write("from b", "b")
		if s := a.sync(); s.Sent.Bytes < 6<<20 || s.Sent.Changes < 3 {
			w.Errorf("a reports %+v", s)
		}
		if s := b.sync(); s.Received.Bytes < 6<<20 || s.Sent.Bytes > 64<<10 {
			w.Errorf("b reports %+v", s)
		}
		a.sync()
		a.has(want)
		b.has(want)

		b.remove("d/small")
		b.write("empty", "no longer")
		syncAll(b, a)
		delete(want, "d/small")
		want["empty"] = "no longer"
		a.has(want)
	})
}

func TestASecondPassMovesNothing(t *testing.T) {
	onAll(t, func(w *world) {
		a, b := w.founder, w.member("b")
		a.write("f", "one")
		syncAll(a, b, a, b, a)
		for _, m := range []*machine{a, b} {
			m.restart()
			m.traffic.reset()
			if s := m.sync(); s.Sent != (Flow{}) || s.Received != (Flow{}) || s.Notes != nil || m.traffic.writes > 0 {
				w.Errorf("%+v, with %d writes", s, m.traffic.writes)
			}
		}
	})
}

func TestEditsMadeApartBothSurvive(t *testing.T) {
	onAll(t, func(w *world) {
		a, b := w.founder, w.member("b")
		a.write("f.txt", "base")
		syncAll(a, b)
		a.write("f.txt", "by a")
		b.write("f.txt", "by b")
		syncAll(a, b, a)
		b.has(a.files())
		if got := slices.Sorted(maps.Values(a.files())); !slices.Equal(got, []string{"by a", "by b"}) {
			w.Fatalf("got %q", a.files())
		}
	})
}

func TestOnlyChangedAndCurrentContentIsSent(t *testing.T) {
	onAll(t, func(w *world) {
		a, b := w.founder, w.member("b")
		large := random(1, 8<<20)
		a.write("large", large)
		syncAll(a, b)
		a.write("draft", random(2, 4<<20))
		a.write("draft", "final")
		a.write("large", "x"+large)
		if s := a.sync(); s.Sent.Bytes > 2<<20 {
			w.Errorf("sent %d bytes", s.Sent.Bytes)
		}
		b.sync()
		b.has(map[string]string{"large": "x" + large, "draft": "final"})
	})
}

func TestManySmallFiles(t *testing.T) {
	onAll(t, func(w *world) {
		a, b := w.founder, w.member("b")
		want := map[string]string{}
		count := 200
		if w.at.Kind == Folder {
			count = 4500 // more than one pack holds, and than the tree asks for at once
		}
		for i := range count {
			name := fmt.Sprintf("d%d/f%d", i/100, i)
			want[name] = name
			a.write(name, name)
		}
		syncAll(a, b)
		b.has(want)
		if w.medium != nil && (len(w.objects()) > 10 || b.traffic.reads > 30) {
			w.Errorf("%d files made %d objects, and took %d reads", count, len(w.objects()), b.traffic.reads)
		}
	})
}

func TestConfirmationsComeBack(t *testing.T) {
	onAll(t, func(w *world) {
		a, b := w.founder, w.member("b")
		a.write("f", "one")
		a.sync()
		n := a.Ledger.Counts()[a.ID]
		if c, _ := a.exchange.Confirmed(b.ID); c.Holds(a.ID, n) {
			w.Fatal("b has yet to sync")
		}
		syncAll(b, a)
		if c, _ := a.exchange.Confirmed(b.ID); !c.Holds(a.ID, n) || a.exchange.Standing().Missing > 0 {
			w.Fatalf("b is said to be %+v, and a stands at %+v", c, a.exchange.Standing())
		}
	})
}

func TestAMachineCarriesForAnother(t *testing.T) {
	onAll(t, func(w *world) {
		a, carrier, c := w.founder, w.member("carrier"), w.member("c")
		a.write("f", "from a")
		target := w.at
		w.at = Location{Kind: Folder, Place: w.TempDir()}
		syncAll(a, carrier)
		w.at = target
		carrier.restart()
		syncAll(carrier, c)
		c.has(map[string]string{"f": "from a"})
	})
}

func TestAGatedMachineMovesNoFiles(t *testing.T) {
	onAll(t, func(w *world) {
		a, b := w.founder, w.member("b")
		must(w, a.Fleet.SetGate(roster.Drawer, []string{"-b", "*"}))
		a.write("a", "from a")
		b.write("b", "from b")
		a.sync()
		if s := b.sync(); !strings.Contains(fmt.Sprint(s.Notes), "gated") {
			w.Errorf("b reports %+v", s)
		}
		a.sync()
		a.has(map[string]string{"a": "from a"})
		b.has(map[string]string{"b": "from b"})

		must(w, a.Fleet.SetGate(roster.Drawer, nil))
		syncAll(a, b, a)
		a.has(map[string]string{"a": "from a", "b": "from b"})
		b.has(a.files())
	})
}

func TestAnExpelledMachineIsShutOut(t *testing.T) {
	onAll(t, func(w *world) {
		a, b, stolen := w.founder, w.member("b"), w.member("stolen")
		stolen.write("before", "stays")
		syncAll(a, stolen, b, a)
		must(w, a.Fleet.Expel(stolen.ID))
		a.write("secret", "after the expulsion")
		a.sync()
		stolen.write("after", "refused")
		if _, err := stolen.trySync(); err != nil && !errors.Is(err, trust.ErrExpelled) {
			w.Fatal(err)
		}
		stolen.has(map[string]string{"before": "stays", "after": "refused"})
		syncAll(b, a) // b has only the target to learn the new key from
		a.has(map[string]string{"before": "stays", "secret": "after the expulsion"})
		b.has(a.files())
	})
}

func TestAStrangerGetsNothing(t *testing.T) {
	onAll(t, func(w *world) {
		a, stranger := w.founder, w.stranger("stranger")
		a.write("private", "a's")
		stranger.write("planted", "the stranger's")
		a.sync()
		if s, err := stranger.trySync(); err == nil && !strings.Contains(fmt.Sprint(s.Notes), "another fleet") {
			w.Errorf("the stranger is told only %+v", s)
		}
		a.sync()
		a.has(map[string]string{"private": "a's"})
		stranger.has(map[string]string{"planted": "the stranger's"})
	})
}

func TestACloneIsFoundOut(t *testing.T) {
	onAll(t, func(w *world) {
		a := w.founder
		a.write("f", "common")
		syncAll(a, a)
		clone := w.build(peertest.With(w.T, a.Identity))
		for seq := range a.Ledger.Heads()[a.ID].Seq {
			raw, err := a.Ledger.Segment(a.ID, seq+1)
			must(w, err)
			must(w, clone.Ledger.Receive(raw))
		}
		must(w, clone.Fleet.Refresh())
		clone.write("g", "by the clone")
		for i := range 3 {
			a.write("g", fmt.Sprint("by the original ", i))
			a.sync()
		}
		must(w, clone.Ledger.Flush())
		clone.sync()
		if _, err := clone.Ledger.OwnFork(); err != nil {
			w.Fatalf("the clone says: %v", err)
		}
		if a.sync(); w.medium != nil && len(a.Ledger.Forks()) == 0 {
			w.Fatal("the original has not noticed")
		}
		a.has(map[string]string{"f": "common", "g": "by the original 2"})
		clone.has(map[string]string{"f": "common", "g": "by the clone"})
	})
}
