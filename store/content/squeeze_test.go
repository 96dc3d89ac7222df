package content

import (
	"bytes"
	"runtime"
	"testing"
	"testing/synctest"
	"time"
)

// inFakeTime keeps zstd's coders from outliving the bubble that made them: using their channels afterwards is fatal.
func inFakeTime(t *testing.T, test func(*testing.T)) {
	decoder()
	synctest.Test(t, test)
	runtime.GC()
	runtime.GC() // the pool of encoders lasts one collection
}

func TestRushIsReadableAtOnceAndCompressedLater(t *testing.T) {
	inFakeTime(t, func(t *testing.T) {
		s := newStore(t)
		text, noise := bytes.Repeat([]byte("a line of text\n"), 8000), random(1, 100<<10)
		put(t, s, []byte("the first of the rush"))
		textRef, noiseRef := put(t, s, text), put(t, s, noise)
		footprints := func() (ofText, ofPacks int64) {
			wantContent(t, s, textRef, nil, text)
			wantContent(t, s, noiseRef, nil, noise)
			e, err := s.lookup(textRef.Hash)
			must(t, err)
			return e.footprint(), packBytes(t, s)
		}
		if ofText, ofPacks := footprints(); ofText <= textRef.Size || ofPacks != 0 {
			t.Errorf("at once, the text takes %d bytes and the packs %d", ofText, ofPacks)
		}
		time.Sleep(2 * squeezeDelay)
		if ofText, ofPacks := footprints(); ofText > 1<<10 || ofPacks < noiseRef.Size {
			t.Errorf("later, the text takes %d bytes and the packs %d", ofText, ofPacks)
		}
		end := s.packs.end.Load()
		if s.packs.durable.Load() != end {
			t.Error("a chunk left the database for a pack that is not synced")
		}
		put(t, s, text)
		put(t, s, noise)
		if time.Sleep(2 * squeezeDelay); s.packs.end.Load() != end {
			t.Error("a second copy was written to a pack")
		}
	})
}

func TestSweepLeavesNothingOfARush(t *testing.T) {
	inFakeTime(t, func(t *testing.T) {
		s := newStore(t)
		put(t, s, []byte("the first of the rush"))
		ref := put(t, s, random(1, 100<<10))
		w := s.BeginSweep()
		must(t, w.EraseRest(t.Context(), 0))
		w.End()
		if time.Sleep(2 * squeezeDelay); s.Has(ref.Hash) || packBytes(t, s) != 0 {
			t.Errorf("still indexed: %v; in packs: %d bytes", s.Has(ref.Hash), packBytes(t, s))
		}
	})
}

// An event may be committed as soon as Save returns, and the kernel may write it out at any time after that.
func TestSavedContentIsDurable(t *testing.T) {
	from, s := newStore(t), newStore(t)
	data := random(1, 3<<20)
	ref := put(t, from, data)
	for name, draft := range map[string]func() *Draft{
		"a copy of what has just arrived": func() *Draft {
			wantContent(t, s, ref, &peer{from: from, to: s}, data)
			return s.NewDraft(ref, nil)
		},
		"a new file": func() *Draft {
			d := s.NewDraft(Ref{}, nil)
			write(t, d, random(2, 200<<10), 0)
			return d
		},
	} {
		d := draft()
		if save(t, d); s.packs.durable.Load() != s.packs.end.Load() {
			t.Errorf("%s is not synced", name)
		}
		d.Close()
	}
}
