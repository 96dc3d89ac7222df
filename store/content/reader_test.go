package content

import (
	"bytes"
	"context"
	"errors"
	"os"
	"testing"

	"longdrawer/store/id"
	"longdrawer/store/kv"
)

func TestPeekFetchesLittleAndStreamingFetchesAhead(t *testing.T) {
	a, b, data := newStore(t), newStore(t), random(1, 24<<20)
	ref, link := put(t, a, data), &peer{from: a, to: b}
	r, p := b.NewReader(ref, link), make([]byte, 128<<10)
	defer r.Close()
	read := func(off int64) {
		_, err := r.ReadAt(t.Context(), p, off)
		must(t, err)
	}
	read(0)
	read(20 << 20)
	if b.Written() > 3*MaxChunk/2 || b.Complete(ref) {
		t.Fatalf("two peeks fetched %d bytes", b.Written())
	}
	for off := int64(0); off < 3<<20; off += int64(len(p)) {
		read(off)
	}
	ahead := link.ahead
	if b.Written() < 10<<20 || ahead.Err() != nil {
		t.Fatalf("reading 3 MiB in order fetched %d bytes", b.Written())
	}
	if read(22 << 20); ahead.Err() == nil {
		t.Fatal("a seek did not end the read-ahead")
	}
	wantContent(t, b, ref, link, data)
	if r.Close(); !b.Complete(ref) || b.streaming.Load() != 0 {
		t.Fatal("not complete, or still streaming")
	}
}

// flip changes one bit of a chunk in its pack.
func flip(t *testing.T, s *Store, chunk Chunk) {
	e, err := s.lookup(chunk.Hash)
	must(t, err)
	f, err := os.OpenFile(s.packs.path(e.record.at.pack()), os.O_RDWR, 0)
	must(t, err)
	defer f.Close()
	b, off := make([]byte, 1), e.record.at.offset()+1000
	_, err = f.ReadAt(b, off)
	must(t, err)
	_, err = f.WriteAt([]byte{b[0] ^ 1}, off)
	must(t, err)
}

func TestRotIsNeverReturnedAndHeals(t *testing.T) {
	a, b, data := newStore(t), newStore(t), random(1, 2<<20)
	ref := put(t, a, data)
	if !b.Complete(put(t, b, data)) {
		t.Fatal("incomplete")
	}
	chunks := chunksOf(t, b, ref)
	flip(t, b, chunks[1])
	flip(t, b, chunks[3])
	if _, err := b.Wire(chunks[1].Hash); !errors.Is(err, ErrMissing) || b.Complete(ref) {
		t.Fatalf("served a rotten chunk: %v", err)
	}
	_, err := b.Verify(t.Context(), func(_, _ int64) {})
	must(t, err)
	if damaged, _ := b.Damaged(); len(damaged) != 2 {
		t.Fatalf("%d chunks are known damaged", len(damaged))
	}
	if _, err := readAll(t.Context(), b, ref, nil); !errors.Is(err, ErrMissing) {
		t.Fatal(err)
	}
	wantContent(t, b, ref, &peer{from: a, to: b}, data)
	if damaged, _ := b.Damaged(); len(damaged) != 0 || !b.Complete(ref) {
		t.Fatalf("%d chunks are still damaged", len(damaged))
	}
}

func TestOpenDistrustsRecordsThatAPowerCutLost(t *testing.T) {
	a, db, dir := newStore(t), kv.Memory(), t.TempDir()
	b := openOn(t, db, dir)
	synced, received := put(t, b, random(1, 1<<20)), put(t, a, random(2, 1<<20))
	durable := place(b.packs.durable.Load())
	wantContent(t, b, received, &peer{from: a, to: b}, random(2, 1<<20))
	must(t, os.Truncate(b.packs.path(durable.pack()), durable.offset()+5000))
	after := openOn(t, db, dir)
	wantContent(t, after, synced, nil, random(1, 1<<20))
	for _, chunk := range chunksOf(t, a, received) {
		if after.Has(chunk.Hash) {
			t.Fatal("the index has a chunk that the pack lost")
		}
	}
}

func TestPacksOutliveTheirIndex(t *testing.T) {
	dir := t.TempDir()
	before := openOn(t, kv.Memory(), dir)
	chunks := chunksOf(t, before, put(t, before, random(1, 1<<20)))
	after := openOn(t, kv.Memory(), dir)
	for _, chunk := range chunks[:len(chunks)-1] {
		err := after.WithPlain(chunk.Hash, func([]byte) {})
		must(t, err)
	}
}

func TestReadAheadGoesOnFromAChunkThatIsNotStoredYet(t *testing.T) {
	a, b, data := newStore(t), newStore(t), random(1, 8<<20)
	ref, link := put(t, a, data), &peer{from: a, to: b}
	for _, chunk := range chunksOf(t, a, ref)[:6] {
		must(t, a.WithPlain(chunk.Hash, func(plain []byte) { b.cache.offer(chunk.Hash, borrowCopy(plain))() }))
	}
	r := b.NewReader(ref, link)
	defer r.Close()
	_, err := r.ReadAt(t.Context(), make([]byte, 6*minChunk), 0)
	if must(t, err); b.Written() < 3<<20 {
		t.Errorf("%d bytes were read ahead", b.Written())
	}
}

// heldUp verifies a chunk as ReceiveAll does, and never gets to store it.
type heldUp struct{ *peer }

func (p heldUp) Fetch(ctx context.Context, file Ref, chunk Chunk) error {
	if chunk.Page {
		return p.peer.Fetch(ctx, file, chunk)
	}
	if err := p.from.WithPlain(chunk.Hash, func(plain []byte) { p.to.cache.offer(chunk.Hash, borrowCopy(plain))() }); err != nil {
		return err
	}
	<-ctx.Done()
	return ctx.Err()
}

func TestPeekIntoALargeFileNeedsNoDiskAndBringsItsList(t *testing.T) {
	a, b, data := newStore(t), newStore(t), random(1, 4096)
	d := a.NewDraft(Ref{}, nil)
	defer d.Close()
	write(t, d, data, 3<<30)
	must(t, d.Truncate(5<<30))
	ref := save(t, d)
	r, got := b.NewReader(ref, heldUp{&peer{from: a, to: b}}), make([]byte, len(data))
	defer r.Close()
	_, err := r.ReadAt(t.Context(), got, 3<<30)
	if must(t, err); !bytes.Equal(got, data) {
		t.Error("wrong bytes")
	}
	must(t, b.Missing(ref, func(c Chunk) error {
		if c.Page {
			t.Errorf("page %s was not fetched", c.Hash.Short())
		}
		return nil
	}))
}

func TestLentBytesOutlastTheCache(t *testing.T) {
	a, b, data := newStore(t), newStore(t), random(1, 4<<20)
	r := b.NewReader(put(t, a, data), &peer{from: a, to: b})
	const off = 3<<20 + 5
	parts, done, err := r.Lend(t.Context(), 2<<20, off)
	must(t, err)
	r.Close()
	b.cache.drop()
	other := random(2, 8<<20) // it would take any buffer that was given back too soon
	wantContent(t, b, put(t, a, other), &peer{from: a, to: b}, other)
	if len(parts) < 2 || !bytes.Equal(bytes.Join(parts, nil), data[off:]) {
		t.Errorf("the %d parts are not the end of the file", len(parts))
	}
	done()
}

func TestReadAheadStartsBeforeTheFirstGapIsReached(t *testing.T) {
	a, b, data := newStore(t), newStore(t), random(1, 8<<20)
	ref, link := put(t, a, data), &peer{from: a, to: b}
	link.FetchAhead(t.Context(), append(chunksOf(t, a, ref)[:12], ref.chunk()))
	r, p := b.NewReader(ref, link), make([]byte, minChunk)
	defer r.Close()
	for i := range int64(11) { // no chunk is shorter than p
		_, err := r.ReadAt(t.Context(), p, i*minChunk)
		must(t, err)
		r.warmer.Wait()
	}
	if b.Written() < 5<<20 {
		t.Errorf("only %d bytes are here", b.Written())
	}
}

func TestASeekTakesTheWarmersAlong(t *testing.T) {
	s := newStore(t)
	r := s.NewReader(put(t, s, random(1, 8<<20)), nil)
	defer r.Close()
	r.advance(6<<20, 1<<20)
	if pos, ok := r.nextToWarm(); !ok || pos != 6<<20 {
		t.Errorf("the next to warm is at %d, %v", pos, ok)
	}
}

func TestAPreloadedFileIsReadWithoutTheDisk(t *testing.T) {
	s := newStore(t)
	ref := put(t, s, random(1, 1<<20))
	s.Preload(ref)
	for _, chunk := range chunksOf(t, s, ref) {
		if chunk.Size < minChunk {
			continue
		}
		cached, err := s.cache.get(chunk.Hash, func(id.Hash) (loan, error) { return loan{}, ErrMissing })
		if must(t, err); id.Sum(cached.plain.data) != chunk.Hash {
			t.Errorf("the cache has other bytes for %s", chunk.Hash.Short())
		}
		s.cache.release(cached)
	}
}
