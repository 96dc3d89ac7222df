package content

import (
	"bytes"
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"path/filepath"
	"sync"
	"syscall"
	"testing"

	"go.uber.org/goleak"

	"longdrawer/store/kv"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func openOn(t testing.TB, db *kv.DB, dir string) *Store {
	t.Helper()
	s, err := Open(db, dir, Options{})
	must(t, err)
	t.Cleanup(func() { must(t, s.Close()) })
	return s
}

func newStore(t testing.TB) *Store { return openOn(t, kv.Memory(), t.TempDir()) }

func random(seed byte, size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data)
	return data
}

func write(t testing.TB, d *Draft, p []byte, off int64) {
	t.Helper()
	_, err := d.WriteAt(t.Context(), p, off)
	must(t, err)
}

func save(t testing.TB, d *Draft) Ref {
	t.Helper()
	saved, err := d.Save(t.Context())
	must(t, err)
	must(t, d.store.db.Update(saved.Put))
	return saved.Ref
}

// put stores data, with nothing to keep it from a sweep.
func put(t testing.TB, s *Store, data []byte) Ref {
	t.Helper()
	d := s.NewDraft(Ref{}, nil)
	defer d.Close()
	write(t, d, data, 0)
	return save(t, d)
}

func readAll(ctx context.Context, s *Store, ref Ref, fetcher Fetcher) ([]byte, error) {
	r := s.NewReader(ref, fetcher)
	defer r.Close()
	data := make([]byte, ref.Size)
	for off := 0; off < len(data); off += 128 << 10 {
		if _, err := r.ReadAt(ctx, data[off:min(len(data), off+128<<10)], int64(off)); err != nil {
			return nil, err
		}
	}
	if _, err := r.ReadAt(ctx, make([]byte, 1), ref.Size); !errors.Is(err, io.EOF) {
		return nil, errors.New("no end of file")
	}
	return data, nil
}

func wantContent(t testing.TB, s *Store, ref Ref, fetcher Fetcher, want []byte) {
	t.Helper()
	s.cache.drop()
	got, err := readAll(t.Context(), s, ref, fetcher)
	must(t, err)
	if !bytes.Equal(got, want) {
		t.Fatalf("read %d bytes that differ from the %d written", len(got), len(want))
	}
}

func chunksOf(t testing.TB, s *Store, ref Ref) (chunks []Chunk) {
	t.Helper()
	must(t, s.Walk(ref, func(c Chunk) error {
		if !c.Page {
			chunks = append(chunks, c)
		}
		return nil
	}))
	return chunks
}

func packBytes(t testing.TB, s *Store) (size int64) {
	t.Helper()
	files, err := filepath.Glob(filepath.Join(s.packs.dir, "*"))
	must(t, err)
	for _, file := range files {
		var st syscall.Stat_t
		must(t, syscall.Stat(file, &st))
		size += st.Blocks * 512
	}
	return size
}

// peer fetches from another store, at once.
type peer struct {
	from, to *Store
	mu       sync.Mutex
	ahead    context.Context // of the last FetchAhead
}

func (p *peer) Fetch(_ context.Context, _ Ref, chunk Chunk) error {
	return p.from.WithWire(chunk.Hash, func(wire []byte) error {
		d := NewDelivery(chunk.Hash, len(wire))
		copy(d.Wire, wire)
		return p.to.ReceiveAll([]Delivery{d})
	})
}

func (p *peer) FetchAhead(ctx context.Context, chunks []Chunk) {
	p.mu.Lock()
	p.ahead = ctx
	p.mu.Unlock()
	for _, chunk := range chunks {
		_ = p.Fetch(ctx, Ref{}, chunk) // the read that wants it meets the error
	}
}
