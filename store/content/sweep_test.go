package content

import (
	"bytes"
	"os"
	"sync"
	"testing"
	"time"

	"longdrawer/store/id"
)

func sweep(t testing.TB, s *Store, grace time.Duration, keep ...Ref) {
	w := s.BeginSweep()
	defer w.End()
	for _, ref := range keep {
		must(t, w.Keep(ref))
	}
	must(t, w.EraseRest(t.Context(), grace))
}

func TestSweepFreesOnlyWhatNothingUses(t *testing.T) {
	s := newStore(t)
	kept, dead, held := put(t, s, random(1, 2<<20)), put(t, s, random(2, 8<<20)), put(t, s, random(3, 1<<20))
	release := s.Hold(held)
	writing := s.NewDraft(Ref{}, nil)
	defer writing.Close()
	write(t, writing, random(4, 5<<20), 0)
	must(t, writing.stream.settle(0))
	if sweep(t, s, time.Hour); !s.Complete(dead) {
		t.Fatal("erased within the grace")
	}
	before := packBytes(t, s)
	sweep(t, s, 0, kept)
	if freed := before - packBytes(t, s); freed < 8<<20-maxInline || s.Complete(dead) {
		t.Fatalf("freed %d bytes", freed)
	}
	wantContent(t, s, kept, nil, random(1, 2<<20))
	wantContent(t, s, held, nil, random(3, 1<<20))
	wantContent(t, s, save(t, writing), nil, random(4, 5<<20))
	release()
	writing.Close()
	must(t, s.packs.close())
	if sweep(t, s, 0); packBytes(t, s) != 0 {
		t.Fatalf("%d bytes are left", packBytes(t, s))
	}
}

func TestGarbageThatComesBackIntoUseDuringASweepStays(t *testing.T) {
	s := newStore(t)
	rewritten, relied, small := put(t, s, random(1, 1<<20)), put(t, s, random(2, 1<<20)), put(t, s, []byte("small"))
	w := s.BeginSweep()
	defer w.End()
	put(t, s, random(1, 1<<20))
	put(t, s, []byte("small"))
	s.Complete(relied)
	must(t, w.EraseRest(t.Context(), 0))
	wantContent(t, s, rewritten, nil, random(1, 1<<20))
	wantContent(t, s, relied, nil, random(2, 1<<20))
	wantContent(t, s, small, nil, []byte("small"))
}

func TestWritersBesideConstantSweeps(t *testing.T) {
	s := newStore(t)
	var writers sync.WaitGroup
	for n := range 2 {
		writers.Go(func() {
			data := random(byte(n), 600<<10)
			for i := range 60 {
				d := s.NewDraft(Ref{}, nil)
				part := data[:[]int{100, len(data)}[i%2]]
				write(t, d, part, 0)
				wantContent(t, s, save(t, d), nil, part)
				d.Close()
			}
		})
	}
	done := make(chan struct{})
	go func() { writers.Wait(); close(done) }()
	for {
		select {
		case <-done:
			return
		default:
			sweep(t, s, 0)
		}
	}
}

func TestEvictTakesExactlyThoseChunks(t *testing.T) {
	s, data := newStore(t), random(1, 2<<20)
	chunks := chunksOf(t, s, put(t, s, data))
	w := s.BeginSweep()
	defer w.End()
	w.Overwrite = true
	w.KeepChunk(chunks[1].Hash)
	must(t, w.Evict(t.Context(), []id.Hash{chunks[0].Hash, chunks[1].Hash, {}}))
	raw, err := os.ReadFile(s.packs.path(1))
	must(t, err)
	if s.Has(chunks[0].Hash) || bytes.Contains(raw, data[:64]) || !s.Has(chunks[1].Hash) || !s.Has(chunks[2].Hash) {
		t.Fatal("evicted the wrong chunks")
	}
}
