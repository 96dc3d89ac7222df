package collector

import (
	"bytes"
	"context"
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"longdrawer/store/bell"
	"longdrawer/store/content"
	"longdrawer/store/id"
	"longdrawer/store/kv"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type world struct {
	*testing.T
	*Collector
	dir    string
	store  *content.Store
	live   []content.Ref
	old    []version
	broken error
	purges atomic.Uint64
	heard  bell.Bell
	used   atomic.Uint64
}

func (w *world) must(err error) {
	w.Helper()
	if err != nil {
		w.Fatal(err)
	}
}

func newWorld(t *testing.T, minFree int64) *world {
	w := &world{T: t, dir: t.TempDir()}
	db, err := kv.Open(filepath.Join(w.dir, "db"), kv.Options{})
	w.must(err)
	w.store, err = content.Open(db, filepath.Join(w.dir, "packs"), content.Options{MinFree: minFree})
	w.must(err)
	t.Cleanup(func() { w.must(errors.Join(w.store.Close(), db.Close())) })
	w.Collector = New(Options{
		DB: db, Content: w.store, PurgeHeard: w.heard.Wait, Activity: w.used.Load,
		Purges:    func() (uint64, error) { return w.purges.Load(), nil },
		Behind:    func() bool { return false },
		Roots:     func(*content.Sweep) error { return nil },
		Lingering: func() bool { return false },
		Live: func(keep func(content.Ref) error) error {
			for _, ref := range w.live {
				w.must(keep(ref))
			}
			return w.broken
		},
		Retained: func(_ context.Context, keep func(content.Ref, time.Time) error) error {
			for _, v := range w.old {
				w.must(keep(v.ref, v.since))
			}
			return nil
		},
	})
	return w
}

func random(seed byte, size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data)
	return data
}

func (w *world) put(seed byte, size int) content.Ref {
	d := w.store.NewDraft(content.Ref{}, nil)
	defer d.Close()
	_, err := d.WriteAt(w.Context(), random(seed, size), 0)
	w.must(err)
	saved, err := d.Save(w.Context())
	w.must(errors.Join(err, w.opts.DB.Update(saved.Put)))
	return saved.Ref
}

func (w *world) want(here bool, refs ...content.Ref) {
	w.Helper()
	for i, ref := range refs {
		if w.store.Complete(ref) != here {
			w.Errorf("content %d: here is not %v", i, here)
		}
	}
}

func TestKeepsWhatIsLiveRetainedOrRooted(t *testing.T) {
	w := newWorld(t, 1)
	live, old, blob, dead := w.put(1, 1<<20), w.put(2, 1<<20), w.put(3, 100), w.put(4, 1<<20)
	w.live, w.old = []content.Ref{live}, []version{{ref: old}}
	w.opts.Roots = func(s *content.Sweep) error { return s.Keep(blob) }
	w.broken = errors.New("cannot list the drawer")
	if _, err := w.Collect(t.Context()); !errors.Is(err, w.broken) {
		t.Fatal(err)
	}
	w.want(true, dead)
	w.broken = nil
	w.must(w.Evict(t.Context(), []id.Hash{live.Hash, old.Hash, blob.Hash}))
	w.want(true, live, old, blob, dead)
	result, err := w.Collect(t.Context())
	w.must(err)
	w.want(true, live, old, blob)
	w.want(false, dead)
	if result.Bytes < 1<<20 || result.GivenUp != 0 {
		t.Fatalf("%+v", result)
	}
}

func TestShortDiskCostsHistoryAndNothingLive(t *testing.T) {
	w := newWorld(t, 1<<60)
	live, old := w.put(1, 1<<20), w.put(2, 1<<20)
	w.live, w.old = []content.Ref{live}, []version{{ref: old}, {ref: live}}
	if result, err := w.Collect(t.Context()); err != nil || result.GivenUp != 1 {
		t.Fatal(result, err)
	}
	w.want(true, live)
	w.want(false, old)
}

func TestRoutineCollectionWaitsForChangeRestAndQuiet(t *testing.T) {
	w := newWorld(t, 1)
	for _, c := range []struct {
		rested               time.Duration
		changed, quiet, want bool
	}{
		{grace - time.Minute, true, true, false},
		{grace + time.Minute, true, true, true},
		{grace + time.Minute, true, false, false},
		{grace + time.Minute, false, true, false},
		{overdue + time.Minute, false, false, true},
	} {
		w.last = outcome{ended: time.Now().Add(-c.rested), commits: w.opts.DB.Commits()}
		if c.changed {
			w.must(w.opts.DB.Update(func(tx *kv.Txn) error { return tx.Set([]byte("k"), nil) }))
		}
		if p, due := w.due(c.quiet); due != c.want || due && (p.grace != grace || p.polite != (c.rested < overdue)) {
			t.Errorf("%+v: due is %v, with %+v", c, due, p)
		}
	}
}

func TestRoutineCollectionGivesWayAndStaysDue(t *testing.T) {
	w := newWorld(t, 1)
	w.last.ended = time.Now().Add(-2 * grace)
	dead, retained := w.put(1, 1<<20), w.opts.Retained
	w.opts.Retained = func(ctx context.Context, _ func(content.Ref, time.Time) error) error {
		w.used.Add(1)
		<-ctx.Done()
		return ctx.Err()
	}
	for yields := 1; yields <= maxYields; yields++ {
		w.collectPolitely(t.Context(), plan{})
		w.want(true, dead)
		if _, due := w.due(true); due {
			t.Error("it is due again at once")
		}
		w.last.yielded = time.Now().Add(-2 * grace)
		if p, due := w.due(true); !due || p.polite != (yields < maxYields) {
			t.Errorf("having given way %d times and rested: due is %v, with %+v", yields, due, p)
		}
	}
	w.opts.Retained = retained
	w.collectPolitely(t.Context(), plan{})
	w.want(false, dead)
}

func TestHistoryIsGivenUpOldestFirst(t *testing.T) {
	at := func(hour int64) time.Time { return time.Unix(hour*3600, 0) }
	old := []version{{since: at(4), size: 10}, {since: at(3), size: 10}, {since: at(2), size: 10}, {since: at(1)}}
	for short, want := range map[int64]int{1: 1, 10: 1, 11: 2, 1000: 3} {
		if horizon, count := giveUp(old, short); count != want || !horizon.Equal(at(int64(want)+1)) {
			t.Errorf("%d bytes short: %d versions, up to %v", short, count, horizon)
		}
	}
}

func TestPurgeLeavesNoTraceInAnyFile(t *testing.T) {
	w := newWorld(t, 1)
	w.live = []content.Ref{w.put(1, 1<<20)}
	small, large := w.put(2, 1000), w.put(3, 1<<20)
	ctx, cancel := context.WithCancel(t.Context())
	done := make(chan error)
	go func() { done <- w.Collector.Run(ctx) }()
	w.purges.Add(1)
	w.heard.Ring()
	for purged := false; !purged; time.Sleep(time.Millisecond) {
		w.mu.Lock()
		purged = w.purged == 1
		w.mu.Unlock()
	}
	cancel()
	w.must(<-done)
	w.want(false, small, large)
	w.want(true, w.live...)
	files, err := filepath.Glob(filepath.Join(w.dir, "*", "*"))
	w.must(err)
	for _, file := range files {
		raw, err := os.ReadFile(file)
		w.must(err)
		if bytes.Contains(raw, random(2, 64)) || bytes.Contains(raw, random(3, 64)) {
			t.Errorf("%s still holds purged bytes", file)
		}
	}
}
