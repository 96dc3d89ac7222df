package ledger

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"pgregory.net/rapid"

	"longdrawer/store/kv"
)

func TestPeersSeeOnlySealedEvents(t *testing.T) {
	a := newNode(t, "a")
	a.append("x")
	a.expect("x")
	if _, err := a.Segment(a.self, 1); len(a.Heads()) != 0 || a.Counts()[a.self] != 1 || !errors.Is(err, ErrNoSegment) {
		t.Fatalf("heads %v, counts %v, error %v", a.Heads(), a.Counts(), err)
	}
	a = a.copy()
	must(t, a.Flush())
	if h := a.Heads()[a.self]; h.Seq != 1 || h.Events != 1 {
		t.Fatalf("head after a restart: %v", h)
	}
}

func TestAbandonedTransactionLeavesNoEvent(t *testing.T) {
	a := newNode(t, "a")
	abandon := errors.New("abandon")
	err := a.db.Update(func(tx *kv.Txn) error {
		_, err := a.Append(tx, "note", []byte(`"lost"`))
		return errors.Join(err, abandon)
	})
	if e := a.append("kept"); !errors.Is(err, abandon) || e.N != 1 {
		t.Fatalf("error %v, position %d", err, e.N)
	}
	a.expect("kept")
}

func TestBadEventsAreRefused(t *testing.T) {
	a := newNode(t, "a")
	for kind, body := range map[string]string{"": "1", `a"b`: "1", "note": "{", "big": strings.Repeat("1", MaxBodySize+1)} {
		err := a.db.Update(func(tx *kv.Txn) error {
			_, err := a.Append(tx, kind, []byte(body))
			return err
		})
		if !errors.Is(err, ErrBadEvent) {
			t.Errorf("kind %q: %v", kind, err)
		}
	}
}

func TestLargeOutboxIsSplit(t *testing.T) {
	a, b := newNode(t, "a"), newNode(t, "b")
	notes := append(numbered("n", 2*sealEvents), numbered(strings.Repeat("x", MaxBodySize-3), 4)...)
	for _, note := range notes {
		a.append(note)
	}
	must(t, a.Flush())
	b.pull(a)
	b.expect(notes...)
	if h := b.Heads()[a.self]; h.Seq != 6 {
		t.Errorf("head: %v", h)
	}
}

func TestEventsFromEveryPosition(t *testing.T) {
	a := newNode(t, "a")
	const total = 60
	for i, note := range numbered("n", total) {
		if a.append(note); i%4 != 0 && i < total-5 {
			must(t, a.Flush())
		}
	}
	for after := range uint64(total + 2) {
		want := after
		must(t, a.Events(a.self, after, func(e Entry) (bool, error) {
			if want++; e.N != want {
				t.Fatalf("after %d: got event %d, want %d", after, e.N, want)
			}
			return true, nil
		}))
		if want != max(after, total) {
			t.Fatalf("after %d: ended at %d", after, want)
		}
	}
}

func TestAnyOrderAndRepetitionGiveTheSameChain(t *testing.T) {
	a := newNode(t, "a")
	notes := numbered("n", 8)
	a.write(notes...)
	raws := a.ownSegments()
	rapid.Check(t, func(r *rapid.T) {
		b := newNode(t, "b")
		repeats := rapid.SliceOfN(rapid.SampledFrom(raws), 0, 4).Draw(r, "repeats")
		order := rapid.Permutation(append(repeats, raws...)).Draw(r, "order")
		for batch := range slices.Chunk(order, rapid.IntRange(1, 5).Draw(r, "batch")) {
			must(t, b.Receive(batch...))
			if rapid.Bool().Draw(r, "restart") {
				b = b.reopen(b.db, "b")
			}
		}
		b.expect(notes...)
		if c := b.chain(a.self); !maps.Equal(a.Heads(), b.Heads()) || c.waiting || c.fork != nil {
			r.Fatalf("chain: %+v", c)
		}
	})
}

func TestClock(t *testing.T) {
	a, near, wild := newNode(t, "a"), newNode(t, "near"), newNode(t, "wild")
	near.time, wild.time = epoch.Add(time.Second), epoch.AddDate(10, 0, 0)
	seen := near.append("near")
	must(t, near.Flush())
	wild.write("wild")
	a.pull(near)
	a.pull(wild)
	first := a.append("1")
	if first.Clock != seen.Clock+1 {
		t.Errorf("clock %d after seeing %d and a wild one", first.Clock, seen.Clock)
	}
	a = a.copy()
	a.time = time.Unix(0, 0)
	if second := a.append("2"); second.Clock != first.Clock+1 || second.Wall != 0 {
		t.Errorf("after a restart in 1970: %+v", second)
	}
}

func TestPolicy(t *testing.T) {
	a, b, c := newNode(t, "a"), newNode(t, "b"), newNode(t, "c")
	a.write("1", "2", "3")
	must(t, b.SetPolicy(Policy{}))
	b.pull(a)
	b.expect()
	must(t, b.SetPolicy(Policy{a.self: NoCutOff}))
	b.expect("1", "2", "3")

	for _, n := range []*node{b, c} { // one hears of the cut-off after the segments, the other before
		must(t, n.SetPolicy(Policy{a.self: 2}))
		must(t, n.Receive(a.ownSegments()...))
		n = n.copy()
		n.pull(a)
		n.expect("1", "2")
		if _, err := n.Segment(a.self, 3); n.Heads()[a.self].Seq != 2 || n.Counts()[a.self] != 2 || !errors.Is(err, ErrNoSegment) {
			t.Errorf("%s: heads %v, counts %v, error %v", n.name, n.Heads(), n.Counts(), err)
		}
	}
}

func TestRotIsNeverPassedOnAndIsMended(t *testing.T) {
	a, b := newNode(t, "a"), newNode(t, "b")
	a.write("1", "2")
	b.pull(a)
	rotten := slices.Clone(a.ownSegments()[0])
	rotten[20] ^= 1
	must(t, b.db.Update(func(tx *kv.Txn) error { return tx.Set(tableSegment.at(a.self, 1), rotten) }))
	b = b.copy()
	if _, err := b.Segment(a.self, 1); !errors.Is(err, ErrDamaged) {
		t.Fatalf("rotten segment: %v", err)
	}
	if count, damaged, err := b.Verify(); count != 2 || !slices.Equal(damaged, []Span{{a.self, 1, 1}}) {
		t.Fatalf("Verify: %d, %v, %v", count, damaged, err)
	}
	b.pull(a)
	b.expect("1", "2")
}

func TestRunSealsAndFeedsViews(t *testing.T) {
	a := newNode(t, "a")
	const writers, each = 4, 100
	applied := make(chan struct{}, writers*each)
	f := a.Follow(View{Name: "count", Apply: func(*kv.Txn, Entry) error {
		applied <- struct{}{}
		return nil
	}})
	ctx, stop := context.WithTimeout(t.Context(), time.Minute)
	var running sync.WaitGroup
	defer running.Wait()
	defer stop()
	running.Go(func() { _ = a.Run(ctx) })
	running.Go(func() { _ = f.Run(ctx) })
	for range writers {
		running.Go(func() {
			for _, note := range numbered("n", each) {
				a.append(note)
			}
		})
	}
	for count, sealed := 0, a.Sealed(); count < writers*each || a.Heads()[a.self].Events < writers*each; {
		select {
		case <-applied:
			count++
		case <-sealed:
			sealed = a.Sealed()
		case <-ctx.Done():
			t.Fatalf("%d applied, head %v", count, a.Heads())
		}
	}
}

func TestPacerPausesOnlyUnderLoad(t *testing.T) {
	var p pacer
	now := epoch
	seals := func(count int, apart time.Duration, events uint64, backlog bool) (paused bool) {
		for range count {
			now = now.Add(apart)
			paused = p.busy(now, events, backlog) || paused
		}
		return paused
	}
	for range 100 {
		if seals(2, time.Millisecond, 1, true) || seals(1, 3*time.Millisecond, 1, false) {
			t.Fatal("saves 5 ms apart, of three events each, were delayed")
		}
	}
	if !seals(50, time.Millisecond, 4, false) || seals(1, time.Second, 3, false) {
		t.Fatal("a fast burst was not paused, or the save after it was")
	}
	if !seals(busyStreak, 5*time.Millisecond, 1, true) || !seals(1, busyPause, 10, false) || seals(1, busyPause, 1, false) {
		t.Fatal("a slow burst was not paused, or the save after it was")
	}
}

func TestViewsDoNotOpenSegmentsOfOtherKinds(t *testing.T) {
	a := newNode(t, "a")
	a.write("1")
	must(t, a.db.Update(func(tx *kv.Txn) error {
		_, err := a.Append(tx, "other", []byte("1"))
		return err
	}))
	must(t, a.Flush())
	a.write("2")
	must(t, a.db.Update(func(tx *kv.Txn) error { return tx.Delete(tableSegment.at(a.self, 2)) }))
	a.copy().expect("1", "2")
}
