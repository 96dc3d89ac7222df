package swarm

import (
	"bytes"
	"context"
	"errors"
	"io"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"

	"go.uber.org/goleak"

	"longdrawer/store/content"
	"longdrawer/store/id"
	"longdrawer/sync/peer/peertest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var blob = Topic{1}

// node is a swarm on a real peer network, and its own Policy.
type node struct {
	*Swarm
	id       id.Machine
	holders  []id.Machine
	fallback *node
	gated    atomic.Bool
	requests atomic.Int64 // for chunks, that it has served
	// tamper, if set, stands in front of the chunk route.
	tamper atomic.Pointer[func(w http.ResponseWriter, r *http.Request, serve http.Handler)]

	mu      sync.Mutex
	arrived []content.Chunk
}

func (n *node) Allows(Topic, id.Machine) bool { return !n.gated.Load() }
func (n *node) Holders(Topic) []id.Machine    { return n.holders }
func (n *node) Seek(Topic)                    {}

func (n *node) Arrived(_ Topic, chunks []content.Chunk) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.arrived = append(n.arrived, chunks...)
}

func (n *node) Fallback(_ context.Context, _ Topic, chunks []content.Chunk) (err error) {
	if n.fallback == nil {
		return ErrUnavailable
	}
	for _, c := range chunks {
		err = errors.Join(err, n.fallback.store.WithWire(c.Hash, func(wire []byte) error { return n.store.ReceiveAll([]content.Delivery{{Hash: c.Hash, Wire: wire}}) }))
	}
	if err != nil {
		return errors.Join(ErrUnavailable, err)
	}
	return nil
}

// fetched counts the data chunks that have arrived, repeats included.
func (n *node) fetched() (count int) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, c := range n.arrived {
		if !c.Page {
			count++
		}
	}
	return count
}

func (n *node) misbehave(how func(w http.ResponseWriter, r *http.Request, serve http.Handler)) {
	n.tamper.Store(&how)
}

// hang takes a request and never answers it.
func hang(_ http.ResponseWriter, r *http.Request, _ http.Handler) {
	_, _ = io.Copy(io.Discard, r.Body)
	<-r.Context().Done()
}

// fleet starts machines that take the first for the holder of everything.
func fleet(t *testing.T, size int) []*node {
	t.Parallel()
	machines := peertest.New(t, size)
	var nodes []*node
	for _, m := range machines {
		store, err := content.Open(m.DB, t.TempDir(), content.Options{MinFree: 1})
		must(t, err)
		n := &node{id: m.ID, holders: []id.Machine{machines[0].ID}}
		n.Swarm = New(Options{Self: m.ID, Store: store, Network: Over(m.Net), Policy: n, Log: slog.New(slog.DiscardHandler)})
		t.Cleanup(func() {
			n.Close()
			must(t, store.Close())
		})
		m.Net.Handle("POST /chunks/{topic}/watch", Handler(n.serveWatch))
		m.Net.Handle("POST /chunks/{topic}", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			n.requests.Add(1)
			if tamper := n.tamper.Load(); tamper != nil {
				(*tamper)(w, r, Handler(n.serveChunks))
			} else {
				Handler(n.serveChunks).ServeHTTP(w, r)
			}
		}))
		nodes = append(nodes, n)
	}
	peertest.Start(t, machines...)
	for _, m := range machines[1:] {
		peertest.WaitLinked(t, machines[0], m)
	}
	return nodes
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func random(seed, size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(seed), byte(seed >> 8)}).Read(data)
	return data
}

// give stores data on each of the nodes.
func give(t *testing.T, data []byte, nodes ...*node) (ref content.Ref) {
	for _, n := range nodes {
		var err error
		ref, _, err = n.store.Import(t.Context(), bytes.NewReader(data))
		must(t, err)
	}
	return ref
}

// read reads as a program does, and compares what it gets with data.
func (n *node) read(ctx context.Context, ref content.Ref, data []byte, off, size int) error {
	r := n.store.NewReader(ref, n.Fetcher(blob))
	defer r.Close()
	buf := make([]byte, 128<<10)
	for end := off + size; off < end; off += len(buf) {
		buf = buf[:min(len(buf), end-off)]
		if _, err := r.ReadAt(ctx, buf, int64(off)); err != nil {
			return err
		}
		if !bytes.Equal(buf, data[off:][:len(buf)]) {
			return errors.New("read the wrong bytes")
		}
	}
	return nil
}

// background runs a loop until the test ends.
func background(t *testing.T, run func(context.Context) error) {
	done := make(chan error, 1)
	go func() { done <- run(t.Context()) }()
	t.Cleanup(func() { must(t, <-done) })
}
