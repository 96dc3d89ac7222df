package content

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"testing"

	"longdrawer/store/id"
	"longdrawer/store/kv"
)

// refOf is the plain definition of a Ref, with nothing reused.
func refOf(t testing.TB, data []byte) Ref {
	list := lister{store: func(Ref, []byte) error { return nil }}
	for len(data) > 0 {
		n := cut(data)
		if n == 0 {
			n = len(data)
		}
		must(t, list.add(Ref{Hash: id.Sum(data[:n]), Size: int64(n)}))
		data = data[n:]
	}
	ref, err := list.finish()
	must(t, err)
	return ref
}

// editor makes the same random changes to a draft and to a slice.
type editor struct {
	*testing.T
	rng   *rand.Rand
	draft *Draft
	model []byte
	noise []byte
}

// offset favours the bytes around chunk boundaries, where reuse can go wrong.
func (e *editor) offset() int {
	off := e.rng.IntN(len(e.model) + 1)
	switch e.rng.IntN(6) {
	case 0:
		return len(e.model)
	case 1:
		return len(e.model) + e.rng.IntN(3<<20)
	case 2, 3, 4:
		boundary := 0
		for n := cut(e.model); n > 0 && boundary < off; n = cut(e.model[boundary:]) {
			boundary += n
		}
		return max(boundary+e.rng.IntN(3)-1, 0)
	}
	return off
}

func (e *editor) resize(size int) {
	e.model = append(e.model[:min(size, len(e.model))], make([]byte, max(size-len(e.model), 0))...)
}

func (e *editor) step() {
	switch off := e.offset(); e.rng.IntN(8) {
	case 0, 1, 2, 3:
		size := []int{1, 4096, 300 << 10, 5 << 20}[e.rng.IntN(4)]
		p := e.noise[e.rng.IntN(len(e.noise)-size):][:size]
		e.resize(max(len(e.model), off+size))
		copy(e.model[off:], p)
		write(e, e.draft, p, int64(off))
	case 4, 5:
		e.resize(off)
		must(e, e.draft.Truncate(int64(off)))
	case 6:
		got := make([]byte, 3<<20)
		n, err := e.draft.ReadAt(e.Context(), got, int64(off))
		want := e.model[min(off, len(e.model)):min(off+len(got), len(e.model))]
		if !bytes.Equal(got[:n], want) || (n < len(got)) != errors.Is(err, io.EOF) {
			e.Fatalf("read %d bytes at %d, not the %d written: %v", n, off, len(want), err)
		}
	default:
		e.check()
	}
}

func (e *editor) check() {
	ref := save(e, e.draft)
	if want := refOf(e, e.model); ref != want {
		e.Fatalf("saved as %v, want %v", ref, want)
	}
	wantContent(e, e.draft.store, ref, nil, e.model)
}

func editAtRandom(t *testing.T, seeds uint64) {
	noise := random(1, 6<<20)
	for seed := range seeds {
		s := newStore(t)
		e := editor{T: t, rng: rand.New(rand.NewPCG(seed, 0)), draft: s.NewDraft(Ref{}, nil), noise: noise}
		if seed%3 == 2 { // as if other drafts held all the memory
			s.buffered.Add(maxBuffered)
		}
		for range 30 {
			e.step()
		}
		e.check()
		if e.draft.Close(); s.buffered.Load()%maxBuffered != 0 || len(s.guard.held)+len(s.guard.pinned) > 0 {
			t.Fatalf("seed %d: a closed draft still holds memory or content", seed)
		}
	}
}

func TestEqualBytesGiveEqualRefsHoweverWritten(t *testing.T) { editAtRandom(t, 6) }

func TestSmallFileIsStoredOnlyWithItsEvent(t *testing.T) {
	s := newStore(t)
	d := s.NewDraft(Ref{}, nil)
	defer d.Close()
	write(t, d, []byte("hello"), 0)
	first, err := d.Save(t.Context())
	must(t, err)
	_ = s.db.Update(func(tx *kv.Txn) error { return errors.Join(first.Put(tx), errors.New("refused")) })
	if s.Has(first.Ref.Hash) {
		t.Fatal("stored without its transaction")
	}
	wantContent(t, s, save(t, d), nil, []byte("hello"))
	if packBytes(t, s) != 0 {
		t.Fatal("a small file went to a pack")
	}
}

func TestEditOfAHugeFileTouchesLittle(t *testing.T) {
	a, b, size := newStore(t), newStore(t), int64(100<<30)
	original := a.NewDraft(Ref{}, nil)
	defer original.Close()
	must(t, original.Truncate(size))
	write(t, original, random(1, 4<<20), size/2)
	link := &peer{from: a, to: b}
	edited := b.NewDraft(save(t, original), link)
	defer edited.Close()
	write(t, edited, []byte("x"), size/2+1<<20)
	write(t, original, []byte("x"), size/2+1<<20)
	if got, want := save(t, edited), save(t, original); got != want || got.Depth != 2 {
		t.Fatalf("got %v, want %v", got, want)
	}
	if b.Written() > 2<<20 {
		t.Fatalf("fetched and stored %d bytes", b.Written())
	}
	afresh := a.NewDraft(Ref{}, nil)
	defer afresh.Close()
	write(t, afresh, slices.Concat(random(1, 1<<20), []byte("x"), random(1, 4<<20)[1<<20+1:]), size/2)
	must(t, afresh.Truncate(size))
	if got, want := save(t, afresh), save(t, edited); got != want {
		t.Fatalf("written afresh %v, edited %v", got, want)
	}
	if err := afresh.Truncate(MaxFile + 1); !errors.Is(err, ErrTooLarge) {
		t.Fatal(err)
	}
}

func TestSequentialWritesAreStoredAsTheyCome(t *testing.T) {
	s, data := newStore(t), random(1, 20<<20)
	d := s.NewDraft(Ref{}, nil)
	defer d.Close()
	var offered atomic.Int64
	d.OnChunk(func(c Chunk) { offered.Add(int64(c.Size)) })
	for off := 0; off < len(data); off += 1 << 20 {
		write(t, d, data[off:off+1<<20], int64(off))
	}
	if held := s.buffered.Load(); offered.Load() < 10<<20 || held > 9<<20 {
		t.Fatalf("%d bytes offered, %d in memory", offered.Load(), held)
	}
	ref := save(t, d)
	before := s.Written()
	shifted, sum, err := s.Import(t.Context(), io.MultiReader(bytes.NewReader([]byte("x")), bytes.NewReader(data)))
	must(t, err)
	if sum != id.Sum(append([]byte("x"), data...)) || shifted.Size != ref.Size+1 || s.Written()-before > 1<<20 {
		t.Fatalf("a byte in front: %v, %d new bytes", shifted, s.Written()-before)
	}
}

func onDisk(b *testing.B) *Store {
	db, err := kv.Open(b.TempDir(), kv.Options{})
	must(b, err)
	b.Cleanup(func() { must(b, db.Close()) })
	return openOn(b, db, b.TempDir())
}

func BenchmarkSmallFile(b *testing.B) {
	s, data := onDisk(b), bytes.Repeat(random(1, 1024), 4)
	b.ReportAllocs()
	for i := 0; b.Loop(); i++ {
		data[0], data[1], data[2] = byte(i), byte(i>>8), byte(i>>16)
		r := s.NewReader(put(b, s, data), nil)
		_, err := r.ReadAt(b.Context(), data, 0)
		must(b, err)
		r.Close()
	}
}

func BenchmarkLargeFile(b *testing.B) {
	s, data := onDisk(b), random(1, 64<<20)
	b.SetBytes(int64(len(data)))
	for b.Loop() {
		for i := 0; i < len(data); i += 64 << 10 {
			data[i]++
		}
		put(b, s, data)
	}
}
