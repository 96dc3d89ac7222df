package shelf

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"errors"
	"log/slog"
	"math/rand/v2"
	"testing"
	"time"

	"go.uber.org/goleak"

	"longdrawer/store/catalog"
	"longdrawer/store/content"
	"longdrawer/store/id"
	"longdrawer/store/kv"
	"longdrawer/store/ledger"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const mib = 1 << 20

// fixture is a shelf on a real store, with a clock that stands still. Its catalog's offers seem to be another machine's.
type fixture struct {
	*Shelf
	t   *testing.T
	now time.Time
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newFixture(t *testing.T, cacheSize, minFree int64) *fixture {
	db := kv.Memory()
	store, err := content.Open(db, t.TempDir(), content.Options{MinFree: minFree})
	must(t, err)
	t.Cleanup(func() { must(t, store.Close()) })
	l, err := ledger.Open(db, ledger.Options{Key: ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))})
	must(t, err)
	c, err := catalog.Open(catalog.Options{DB: db, Ledger: l, Founder: func(id.Machine) bool { return false }})
	must(t, err)
	f := &fixture{t: t, now: time.Now()}
	f.open(Options{
		DB: db, Content: store, Catalog: c, Traits: catalog.Traits{Name: "web-1"}, CacheSize: cacheSize,
		Evict: f.evict, Now: func() time.Time { return f.now }, Log: slog.New(slog.DiscardHandler),
	})
	return f
}

func (f *fixture) open(o Options) {
	var err error
	f.Shelf, err = Open(o)
	must(f.t, err)
}

func (f *fixture) evict(ctx context.Context, chunks []id.Hash) error {
	sweep := f.o.Content.BeginSweep()
	defer sweep.End()
	must(f.t, f.Roots(sweep))
	return sweep.Evict(ctx, chunks)
}

// read offers a blob, and brings all of it here as a lazy reader would.
func (f *fixture) read(o catalog.Offer, size int) catalog.Blob {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8(id.Sum([]byte(o.Name))).Read(data)
	ref, sum, err := f.o.Content.Import(f.t.Context(), bytes.NewReader(data))
	must(f.t, err)
	if o.Ref = ref; o.Hash == (id.Hash{}) {
		o.Hash = sum
	}
	must(f.t, f.o.Catalog.Add(o))
	f.Use(o.Hash)
	f.eachHere(ref, func(c content.Chunk) { f.Arrived(o.Hash, []content.Chunk{c}) })
	b, _ := f.ByHash(o.Hash)
	return b
}

// after lets time pass, and tidies.
func (f *fixture) after(d time.Duration) {
	f.now = f.now.Add(d)
	_, err := f.Tidy(f.t.Context())
	must(f.t, err)
}

func (f *fixture) expect(b catalog.Blob, here int64) {
	f.t.Helper()
	var got int64
	f.eachHere(b.Ref, func(c content.Chunk) {
		if !c.Page {
			got += int64(c.Size)
		}
	})
	if got != here {
		f.t.Errorf("%d bytes of %s are here, want %d", got, b.Name, here)
	}
}

func TestTheCacheEvictsTheBlobReadLongestAgo(t *testing.T) {
	f := newFixture(t, 5*mib, 1)
	first := f.read(catalog.Offer{Name: "first"}, 2*mib)
	f.after(time.Minute)
	second := f.read(catalog.Offer{Name: "second"}, 2*mib)
	f.after(time.Minute)
	f.now = f.now.Add(time.Minute)
	f.open(f.o) // the account survives a restart
	f.Use(first.Hash)
	third := f.read(catalog.Offer{Name: "third"}, 2*mib)
	f.after(time.Minute)
	f.expect(first, 2*mib)
	f.expect(second, 0)
	f.expect(third, 2*mib)
}

func TestAReadersChunksAreSparedUntilItStops(t *testing.T) {
	f := newFixture(t, 0, 1)
	b := f.read(catalog.Offer{Name: "film"}, 2*mib)
	if again, err := f.Tidy(t.Context()); !again || err != nil {
		t.Errorf("again is %v, with %v", again, err)
	}
	f.expect(b, 2*mib)
	f.after(readingFor)
	f.expect(b, 0)
}

func TestTheCacheGivesWayOnAShortDisk(t *testing.T) {
	f := newFixture(t, 8*mib, 1<<60)
	b := f.read(catalog.Offer{Name: "film"}, mib)
	f.after(time.Minute)
	f.expect(b, 0)
}

func TestWhatWasAddedHereStaysUnderANewIdentity(t *testing.T) {
	f := newFixture(t, 0, 1)
	offer, err := f.Add(t.Context(), bytes.NewReader(make([]byte, mib)), catalog.Offer{Name: "mine"}, time.Hour)
	must(t, err)
	f.after(time.Minute)
	f.expect(catalog.Blob{Offer: offer}, mib)
}

func TestAPartlyEvictedBlobStillKnowsWhatIsHere(t *testing.T) {
	f := newFixture(t, 8*mib, 1)
	b := f.read(catalog.Offer{Name: "film"}, 10*mib)
	f.after(time.Minute)
	if here := f.Here(b); here < 4*mib || here > 8*mib {
		t.Errorf("%d bytes are here", here)
	}
}

func TestWhatIsKeptWholeLastsAsLongAsItsReason(t *testing.T) {
	f := newFixture(t, 0, 1)
	expires := f.now.Add(time.Hour)
	target := f.read(catalog.Offer{Name: "target", Targets: []string{"web-*"}, Expires: expires}, mib)
	pinned := f.read(catalog.Offer{Name: "pinned", Expires: expires}, mib)
	unpinned := f.read(catalog.Offer{Name: "unpinned"}, mib)
	must(t, errors.Join(f.Pin(pinned.Hash, true), f.Pin(unpinned.Hash, true), f.Keep(target), f.Keep(pinned), f.Keep(unpinned)))
	f.after(time.Minute)
	f.expect(target, mib)
	f.expect(unpinned, mib)

	must(t, f.Pin(unpinned.Hash, false))
	f.after(time.Hour)
	f.expect(target, 0)
	f.expect(unpinned, 0)
	f.expect(pinned, mib)
	if !f.Withdrawn(target.Hash) || f.Withdrawn(pinned.Hash) || f.Withdrawn(id.Hash{1}) {
		t.Error("only the expired blob that is not pinned is withdrawn")
	}

	must(t, f.o.Catalog.Revoke(pinned.Hash))
	f.after(0)
	f.expect(pinned, 0)
}

func TestABlobThatIsNotWhatItsNameSaysIsRefused(t *testing.T) {
	f := newFixture(t, 8*mib, 1)
	honest, liar := f.read(catalog.Offer{Name: "honest"}, mib), f.read(catalog.Offer{Name: "liar", Hash: id.Hash{1}}, mib)
	ctx, cancel := context.WithCancel(t.Context())
	done := make(chan error)
	go func() { done <- f.Run(ctx) }()
	for changed := f.Changed(); !f.Corrupt(liar.Hash); changed = f.Changed() {
		<-changed
	}
	cancel()
	must(t, errors.Join(<-done, f.NewVerifier(honest).Verify(t.Context(), nil)))
	if err := f.NewVerifier(liar).Verify(t.Context(), nil); !errors.Is(err, ErrMismatch) || f.Use(liar.Hash) || !f.Use(honest.Hash) {
		t.Errorf("the liar verifies with %v", err)
	}
}
