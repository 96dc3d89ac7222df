package swarm

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"sync"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"longdrawer/store/bell"
	"longdrawer/store/content"
	"longdrawer/store/id"
	"longdrawer/store/tree"
	"longdrawer/sync/peer/peertest"
)

func chunksOf(t *testing.T, n *node, ref content.Ref) (chunks []content.Chunk) {
	must(t, n.store.Walk(ref, func(c content.Chunk) error {
		chunks = append(chunks, c)
		return nil
	}))
	return chunks
}

// persist downloads as the depot does: again, when the peers have had nothing for a while.
func (n *node) persist(ctx context.Context, ref content.Ref) error {
	for {
		if err := n.Download(ctx, blob, ref); !errors.Is(err, ErrUnavailable) {
			return err
		}
	}
}

func TestMachinesWithAPartEachCompleteEachOther(t *testing.T) {
	nodes := fleet(t, 5)
	ref := give(t, random(1, 8<<20), nodes[0])
	nodes[0].gated.Store(true)
	receivers := nodes[1:]
	for i, c := range chunksOf(t, nodes[0], ref) {
		must(t, nodes[0].store.WithWire(c.Hash, func(wire []byte) error {
			return receivers[i%4].store.ReceiveAll([]content.Delivery{{Hash: c.Hash, Wire: wire}})
		}))
	}
	var all errgroup.Group
	for _, n := range receivers {
		all.Go(func() error { return n.persist(t.Context(), ref) })
	}
	must(t, all.Wait())
	for _, n := range receivers {
		if !n.store.Complete(ref) {
			t.Error("incomplete")
		}
	}
}

func TestADownloadGoesRoundAFrozenSource(t *testing.T) {
	nodes := fleet(t, 3)
	ref := give(t, random(1, 8<<20), nodes[0], nodes[2])
	nodes[0].misbehave(hang)
	must(t, nodes[1].persist(t.Context(), ref))
	if !nodes[1].store.Complete(ref) {
		t.Error("incomplete")
	}
}

func TestAFirstCopyGoesToOnlyOneMachine(t *testing.T) {
	nodes := fleet(t, 3)
	chunks := chunksOf(t, nodes[0], give(t, random(1, 2<<20), nodes[0]))[:2]
	ask := func(n *node, chunks []content.Chunk, firstCopy bool) outcome {
		got, err := n.fly(t.Context(), &flight{topic: blob, peer: nodes[0].id, class: classBulk, chunks: chunks, firstCopy: firstCopy})
		must(t, err)
		return got
	}
	ask(nodes[1], chunks[:1], true)
	if got := ask(nodes[2], append(chunks, content.Chunk{Size: 1}), true); !slices.Equal(got.passed, []int{0}) || !slices.Equal(got.missing, []int{2}) {
		t.Errorf("got %+v", got)
	}
	if !slices.Contains(nodes[2].peers.holdersOf(blob), nodes[1].id) {
		t.Error("the reply did not introduce the machine that has the chunk")
	}
	if got := ask(nodes[2], chunks[:1], false); got.bytes == 0 {
		t.Error("a second copy was refused to a machine that insisted")
	}
}

func TestPick(t *testing.T) {
	a, b := &source{machine: id.Machine{1}, bit: 1}, &source{machine: id.Machine{2}, bit: 2}
	j := &job{Swarm: New(Options{}), class: classBulk, sources: []*source{a, b}}
	defer j.Close()
	for i, s := range []slot{{holders: 3, passed: true}, {holders: 1, passed: true}, {holders: 1}, {holders: 2}, {holders: 1, done: true}} {
		s.Chunk = content.Chunk{Hash: id.Hash{byte(i)}, Size: minRequest}
		j.slots = append(j.slots, s)
	}
	take := func(src *source, want []int, wantFirst bool) *flight {
		t.Helper()
		picked, first := j.pick(src)
		if !slices.Equal(picked, want) || first != wantFirst {
			t.Fatalf("picked %v (first copy: %v), want %v (%v)", picked, first, want, wantFirst)
		}
		f := &flight{peer: src.machine}
		for _, i := range picked {
			f.chunks = append(f.chunks, j.slots[i].Chunk)
		}
		j.flights.add(f)
		f.started = time.Now().Add(time.Hour)
		return f
	}
	take(a, []int{2}, true)
	take(a, []int{1}, false)
	slow := take(a, []int{0}, false)
	take(b, []int{3}, true)
	take(b, nil, false)
	slow.started = time.Now().Add(-overdue)
	take(a, nil, false)
	take(b, []int{0}, false)
}

func TestBackoffIsCapped(t *testing.T) {
	if Backoff(1) >= Backoff(2) || Backoff(1000) != 30*time.Second {
		t.Errorf("%v, %v ... %v", Backoff(1), Backoff(2), Backoff(1000))
	}
}

// wishes is a drawer's list of files, from which those that are complete drop out.
type wishes struct {
	store   *content.Store
	changed bell.Bell
	mu      sync.Mutex
	wants   []tree.Want
}

func (w *wishes) add(wants ...tree.Want) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.wants = append(w.wants, wants...)
	w.changed.Ring()
}

func (w *wishes) WantsChanged() <-chan struct{} { return w.changed.Wait() }

func (w *wishes) Wanted(limit int) []tree.Want {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.wants = slices.DeleteFunc(w.wants, func(want tree.Want) bool { return w.store.Complete(want.Content) })
	return slices.Clone(w.wants[:min(limit, len(w.wants))])
}

func (n *node) fill(t *testing.T) *wishes {
	w := &wishes{store: n.store}
	background(t, func(ctx context.Context) error { return n.Fill(ctx, w) })
	return w
}

func TestFillBatchesSmallFilesPastThoseThatNoOneHas(t *testing.T) {
	nodes := fleet(t, 2)
	const lost, files = maxHashes + 10, 2500
	var wants []tree.Want
	for i := range lost {
		wants = append(wants, tree.Want{Content: content.Ref{Hash: id.Sum(random(i, 8)), Size: 8}, From: nodes[0].id})
	}
	for i := range files {
		wants = append(wants, tree.Want{Content: give(t, random(i, 1000), nodes[0]), From: nodes[0].id})
	}
	w := nodes[1].fill(t)
	w.add(wants...)
	peertest.Until(t, "only the lost files are wanted", func() bool { return len(w.Wanted(len(wants))) == lost })
	if got := nodes[0].requests.Load(); got > files/50 {
		t.Errorf("%d requests for %d files", got, files)
	}
}

func TestASmallSavePassesLargeFiles(t *testing.T) {
	nodes := fleet(t, 2)
	nodes[0].misbehave(func(w http.ResponseWriter, r *http.Request, serve http.Handler) {
		if r.URL.Query().Has("bulk") {
			hang(w, r, serve)
		} else {
			serve.ServeHTTP(w, r)
		}
	})
	w := nodes[1].fill(t)
	for i := range 4 {
		w.add(tree.Want{Content: give(t, random(i, smallFile+1), nodes[0]), From: nodes[0].id})
	}
	peertest.Until(t, "a large file is stuck", func() bool { return nodes[1].flights.outranked(classBulk + 1) })
	small := give(t, []byte("a note"), nodes[0])
	w.add(tree.Want{Content: small, From: nodes[0].id})
	peertest.Until(t, "the small file is here", func() bool { return nodes[1].store.Complete(small) })
}

func TestOfferedChunksAreFetchedBeforeAnyEvent(t *testing.T) {
	nodes := fleet(t, 2)
	receiver := nodes[1].NewEarly(nil)
	writer := nodes[0].NewEarly(func(_ id.Machine, payload []byte) { receiver.Receive(nodes[0].id, payload) })
	background(t, receiver.Run)
	background(t, writer.Run)
	ref := give(t, random(1, 4<<20), nodes[0])
	peertest.Until(t, "the file is here", func() bool {
		for _, c := range chunksOf(t, nodes[0], ref) {
			writer.Offer(c)
		}
		return nodes[1].store.Complete(ref)
	})
}
