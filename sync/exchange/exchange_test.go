package exchange

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"longdrawer/store/content"
	"longdrawer/store/roster"
	"longdrawer/sync/peer/peertest"
)

func pair(t *testing.T) (a, b *machine) {
	ms := newFleet(t, 2)
	peertest.Block(ms[1].Machine, ms[0].Machine) // one dialler, so the link is never replaced under a push
	start(ms...)
	greeted(ms[0], ms[1])
	return ms[0], ms[1]
}

// line links each machine to its neighbours only.
func line(t *testing.T, n int) []*machine {
	ms := newFleet(t, n)
	for i, m := range ms {
		for _, far := range ms[min(i+2, n):] {
			peertest.Cut(m.Machine, far.Machine)
		}
	}
	start(ms...)
	for i := range ms[1:] {
		peertest.WaitLinked(t, ms[i].Machine, ms[i+1].Machine)
	}
	return ms
}

func (m *machine) supply(from *machine, ref content.Ref) {
	must(m.t, from.content.Walk(ref, func(c content.Chunk) error {
		wire, err := from.content.Wire(c.Hash)
		must(m.t, err)
		return m.content.ReceiveAll([]content.Delivery{{Hash: c.Hash, Wire: wire}})
	}))
	m.moved.Ring()
}

func TestSmallSaveArrivesWithItsContent(t *testing.T) {
	a, b := pair(t)
	for i := range 20 {
		ref, n := a.save(fmt.Sprint(i, strings.Repeat("x", 4096)))
		b.await(a, n)
		if !b.content.Complete(ref) {
			t.Fatalf("save %d came without its content", i)
		}
	}
}

func TestEventsAloneAreNotConfirmed(t *testing.T) {
	a, b := pair(t)
	ref, n := a.save(strings.Repeat("too large to ride along ", 10000))
	b.await(a, n)
	a.refusesToSayYes()
	b.refusesToSayYes()
	if c, _ := a.Confirmed(b.ID); c.Holds(a.ID, n) || c.Behind == 0 || a.Standing().Unsafe == 0 || b.Standing().Missing == 0 {
		t.Fatalf("b is said to be %+v; a stands at %+v and b at %+v", c, a.Standing(), b.Standing())
	}
	b.supply(a, ref)
	a.wait()
	b.wait()
	if c, _ := a.Confirmed(b.ID); !c.Holds(a.ID, n) {
		t.Fatalf("b is said to be %+v", c)
	}
}

func TestWaitSeesChangesMadeSeveralLinksAway(t *testing.T) {
	ms := line(t, 4)
	first, last := ms[0], ms[3]
	for range 10 {
		_, n := first.save("")
		last.wait()
		if got := last.Ledger.Counts()[first.ID]; got < n {
			t.Fatalf("wait ended with %d of %d events", got, n)
		}
	}
	n := first.Ledger.Counts()[first.ID]
	peertest.Until(t, "the far end's word comes back", func() bool {
		c, _ := first.Confirmed(last.ID)
		return c.Holds(first.ID, n)
	})
}

func TestWaitDialsBeforeItAnswers(t *testing.T) {
	a, b := pair(t)
	peertest.Cut(a.Machine, b.Machine)
	peertest.Until(t, "the link drops", func() bool { return len(a.Net.Linked())+len(b.Net.Linked()) == 0 })
	var n uint64
	for range 3 * maxPushSegments {
		_, n = a.save("")
		must(t, a.Ledger.Flush())
	}
	a.refusesToSayYes()
	peertest.Heal(a.Machine, b.Machine)
	b.wait()
	if got := b.Ledger.Counts()[a.ID]; got < n {
		t.Fatalf("wait ended with %d of %d events", got, n)
	}
}

func TestAloneIsNeverSafe(t *testing.T) {
	m := newMachine(t, peertest.Alone(t, "solo"))
	start(m)
	m.save("only here")
	m.refusesToSayYes()
}

func TestConfirmationsSurviveARestart(t *testing.T) {
	a, b := pair(t)
	_, n := a.save("kept")
	a.wait()
	a.halt()
	c, ok := a.open().Confirmed(b.ID)
	if !ok || !c.Holds(a.ID, n) || time.Since(c.At).Abs() > 5*time.Minute {
		t.Fatalf("after a restart b is said to be %+v", c)
	}
}

func TestSkewIsKnownThroughARelay(t *testing.T) {
	const decade = 10 * 365 * 24 * time.Hour
	ms := newFleet(t, 3)
	ms[1].skew, ms[2].skew = -time.Hour, decade
	peertest.Cut(ms[0].Machine, ms[2].Machine)
	start(ms...)
	greeted(ms[1], ms[2])
	greeted(ms[0], ms[1])
	c, _ := ms[0].Confirmed(ms[2].ID)
	if (c.Skew-decade).Abs() > 5*time.Minute || time.Since(c.At).Abs() > 5*time.Minute {
		t.Fatalf("the far machine is said to be %+v", c)
	}
}

func TestNoContentIsPushedToALowDisk(t *testing.T) {
	a, b := pair(t)
	b.lowDisk.Store(true)
	a.wait()
	if c, _ := a.Confirmed(b.ID); !c.LowDisk {
		t.Fatalf("b is said to be %+v", c)
	}
	ref, n := a.save("no room")
	if b.await(a, n); b.content.Complete(ref) {
		t.Fatal("the content was pushed")
	}
}

func TestNoContentIsPushedThroughAGate(t *testing.T) {
	a, b := pair(t)
	must(t, a.Fleet.SetGate(roster.Drawer, []string{"-m1", "*"}))
	for from, to := range map[*machine]*machine{a: b, b: a} {
		ref, n := from.save("from " + from.Fleet.Name())
		if to.await(from, n); to.content.Complete(ref) {
			t.Fatal("the content was pushed")
		}
	}
}

// A clone with as many events as its twin must not take the twin's confirmation for its own.
func TestACloneIsNeverToldThatItIsSafe(t *testing.T) {
	a, b := pair(t)
	a.halt()
	must(t, a.Ledger.Flush())
	clone := newMachine(t, peertest.With(t, a.Identity))
	copyChain := func(from, to *machine) {
		for seq := range from.Ledger.Heads()[a.ID].Seq {
			raw, err := from.Ledger.Segment(a.ID, seq+1)
			must(t, err)
			must(t, to.Ledger.Receive(raw))
		}
	}
	copyChain(a, clone)
	a.save("")
	a.save("")
	must(t, a.Ledger.Flush())
	copyChain(a, b)
	clone.save("")
	must(t, clone.Ledger.Flush())

	must(t, clone.Fleet.Introduce(b.Fleet.Chain()))
	clone.Net.Learn(b.ID, b.Net.Addr())
	start(clone)
	clone.refusesToSayYes()
	peertest.Until(t, "both see the fork", func() bool { return clone.Standing().Forked && b.Standing().Forked })
	clone.refusesToSayYes()
}

func TestGossipIsCarriedOnceAndThenRests(t *testing.T) {
	ms := newFleet(t, 2)
	a, b := ms[0], ms[1]
	_, n := a.save("")
	must(t, a.Confirm())
	carried := a.Gossip(nil)
	must(t, b.Hear(carried))
	if c, ok := b.open().Confirmed(a.ID); !ok || !c.Holds(a.ID, n) || b.Standing().Missing == 0 {
		t.Fatalf("a is said to be %+v, and b stands at %+v", c, b.Standing())
	}
	must(t, a.Confirm())
	if a.Gossip(carried) != nil || b.Gossip(carried) != nil {
		t.Fatal("nothing changed, yet there is something to carry")
	}
}

func TestARestoredMachineOutranksItsOwnFuture(t *testing.T) {
	ms := newFleet(t, 2)
	a, b := ms[0], ms[1]
	restored := a.open()
	a.skew = time.Hour
	_, n := a.save("")
	must(t, a.Confirm())
	must(t, b.Hear(a.Gossip(nil)))

	a.skew = 0
	restored.board.renew(row{}, time.Now())
	must(t, restored.Hear(b.Gossip(nil)))
	must(t, b.Hear(restored.Gossip(nil)))
	if c, _ := b.Confirmed(a.ID); c.Holds(a.ID, n) {
		t.Fatal("b still believes what a said before it was restored")
	}
}

func TestOnlyALastingDifferenceIsAStraggler(t *testing.T) {
	ms := newFleet(t, 2)
	a, b := ms[0], ms[1]
	for i, step := range []struct {
		digest [16]byte
		want   bool
	}{{a.Digest(), false}, {a.Digest(), false}, {[16]byte{1}, false}, {[16]byte{2}, false}, {[16]byte{2}, true}, {[16]byte{2}, false}} {
		a.skew += riftPatience
		if got := a.Straggling(b.ID, step.digest); got != step.want {
			t.Errorf("announcement %d: got %v", i, got)
		}
	}
}
