package swarm

import (
	"errors"
	"net/http"
	"net/http/httptest"
	"slices"
	"testing"

	"golang.org/x/sync/errgroup"

	"longdrawer/store/content"
	"longdrawer/store/id"
	"longdrawer/sync/peer/peertest"
)

func TestReadersShareOneFetchOfOneChunk(t *testing.T) {
	nodes := fleet(t, 2)
	data := random(1, 8<<20)
	ref := give(t, data, nodes[0])
	var readers errgroup.Group
	for range 8 {
		readers.Go(func() error { return nodes[1].read(t.Context(), ref, data, 5<<20, 1) })
	}
	must(t, readers.Wait())
	if got := nodes[1].fetched(); got != 1 {
		t.Errorf("fetched %d chunks", got)
	}
}

func TestSequentialReadingFetchesAheadAndNothingTwice(t *testing.T) {
	nodes := fleet(t, 2)
	data := random(1, 12<<20)
	ref := give(t, data, nodes[0])
	r := nodes[1].store.NewReader(ref, nodes[1].Fetcher(blob))
	defer r.Close()
	for off := int64(0); off < 4<<20; off += 1 << 20 {
		_, err := r.ReadAt(t.Context(), make([]byte, 1<<20), off)
		must(t, err)
	}
	peertest.Until(t, "the rest has been read ahead", func() bool { return nodes[1].store.Complete(ref) })
	before := nodes[0].requests.Load()
	must(t, nodes[1].read(t.Context(), ref, data, 0, len(data)))
	if after := nodes[0].requests.Load(); after != before {
		t.Errorf("%d more requests for what was here", after-before)
	}
}

func TestAReadFindsAHolderThatNoOneNamed(t *testing.T) {
	nodes := fleet(t, 4)
	data := random(1, 2<<20)
	must(t, nodes[1].read(t.Context(), give(t, data, nodes[3]), data, 0, len(data)))
}

func TestAReadGoesRoundAFrozenHolder(t *testing.T) {
	nodes := fleet(t, 3)
	data := random(1, 4<<20)
	nodes[0].misbehave(hang)
	must(t, nodes[1].read(t.Context(), give(t, data, nodes[0], nodes[2]), data, 0, len(data)))
}

func TestAReadWithNoHolderFailsAndRecovers(t *testing.T) {
	nodes := fleet(t, 2)
	data := random(1, 1<<20)
	ref := give(t, data, nodes[0])
	nodes[0].gated.Store(true)
	if err := nodes[1].read(t.Context(), ref, data, 0, 1); !errors.Is(err, ErrUnavailable) {
		t.Fatalf("got %v", err)
	}
	nodes[0].gated.Store(false)
	must(t, nodes[1].read(t.Context(), ref, data, 0, len(data)))
}

func TestAGatedMachineAsksForNothing(t *testing.T) {
	nodes := fleet(t, 2)
	data := random(1, 1<<20)
	ref := give(t, data, nodes[0])
	nodes[1].gated.Store(true)
	for _, err := range []error{nodes[1].read(t.Context(), ref, data, 0, 1), nodes[1].Download(t.Context(), blob, ref)} {
		if !errors.Is(err, ErrRefused) || nodes[0].requests.Load() > 0 {
			t.Errorf("got %v after %d requests", err, nodes[0].requests.Load())
		}
	}
}

func TestTheFallbackServesWhatNoPeerHas(t *testing.T) {
	nodes := fleet(t, 2)
	nodes[0].gated.Store(true)
	nodes[1].fallback = nodes[0]
	data := random(1, 6<<20)
	ref := give(t, data, nodes[0])
	must(t, nodes[1].read(t.Context(), ref, data, 0, 1<<20))
	must(t, nodes[1].Download(t.Context(), blob, ref))
	if !nodes[1].store.Complete(ref) {
		t.Error("incomplete")
	}
}

func TestWhatAFallbackBringsCountsThoughItLacksTheRest(t *testing.T) {
	nodes := fleet(t, 2)
	nodes[1].fallback = nodes[0]
	ref := give(t, random(1, 1000), nodes[0])
	err := nodes[1].fromFallback(t.Context(), blob, []content.Chunk{{Hash: ref.Hash, Size: 1000}, {Hash: id.Hash{1}, Size: 1}})
	if !errors.Is(err, ErrUnavailable) || nodes[1].fetched() != 1 {
		t.Errorf("%d chunks were counted: %v", nodes[1].fetched(), err)
	}
}

func TestTheFallbackIsNotCountedAsAPeer(t *testing.T) {
	n := fleet(t, 1)[0]
	for i, m := range []id.Machine{fallback, {1}} {
		n.flights.add(&flight{topic: blob, peer: m, chunks: []content.Chunk{{Hash: id.Hash(m)}}})
		if got := n.Sources(blob); got != i {
			t.Errorf("%d sources, want %d", got, i)
		}
	}
}

func flipLastByte(w http.ResponseWriter, r *http.Request, serve http.Handler) {
	honest := httptest.NewRecorder()
	serve.ServeHTTP(honest, r)
	body := honest.Body.Bytes()
	body[len(body)-1] ^= 1
	_, _ = w.Write(body)
}

func TestAPeerThatSendsBadBytesIsSetAside(t *testing.T) {
	nodes := fleet(t, 3)
	data := random(1, 2<<20)
	nodes[0].misbehave(flipLastByte)
	ref := give(t, data, nodes[0], nodes[2])
	must(t, nodes[1].read(t.Context(), ref, data, 0, 1))
	peertest.Until(t, "it is set aside", func() bool { return slices.Equal(nodes[1].SetAside(), []id.Machine{nodes[0].id}) })
	before := nodes[0].requests.Load()
	must(t, nodes[1].Download(t.Context(), blob, ref))
	if nodes[0].requests.Load() != before {
		t.Error("it was asked again")
	}
}

func TestEachClassWaitsForTheMoreUrgent(t *testing.T) {
	var table flights
	for _, busy := range []class{classBulk, classAhead, classRead} {
		f := &flight{class: busy, chunks: []content.Chunk{{Size: 1}}}
		table.add(f)
		for _, c := range []class{classRead, classAhead, classBulk} {
			if got := table.outranked(c); got != (busy < c) {
				t.Errorf("class %d with class %d under way: outranked is %v", c, busy, got)
			}
		}
		table.remove(f)
	}
}
