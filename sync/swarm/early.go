package swarm

import (
	"context"
	"encoding/binary"
	"fmt"
	"slices"
	"sync"
	"time"

	"longdrawer/store/bell"
	"longdrawer/store/content"
	"longdrawer/store/id"
)

// OfferMessage names the link message that lists chunks of a drawer file that is still being written.
const OfferMessage = "chunks"

const (
	offerEvery = 50 * time.Millisecond
	offerSize  = hashSize + 4
	// maxQueued bounds each queue. What does not fit is fetched in the ordinary way once the file is saved.
	maxQueued = 16 * maxHashes
)

// Early moves a large drawer file while it is still being written, so that little is left when it is closed.
// The chunks mean nothing to a peer until an event names them, and are collected there if none does.
type Early struct {
	swarm *Swarm
	send  func(m id.Machine, payload []byte)

	offers, accepted queue
}

type offer struct {
	content.Chunk
	from id.Machine
}

type queue struct {
	grown bell.Bell
	mu    sync.Mutex
	items []offer
}

// NewEarly returns an Early that reaches linked peers through send, which must not block.
func (s *Swarm) NewEarly(send func(m id.Machine, payload []byte)) *Early {
	return &Early{swarm: s, send: send}
}

// Offer tells the linked peers, soon, of a chunk that was just written. It never blocks.
func (e *Early) Offer(c content.Chunk) { e.offers.push(offer{Chunk: c}) }

// Receive takes a peer's OfferMessage. It never blocks.
func (e *Early) Receive(from id.Machine, payload []byte) {
	chunks, err := parseOffer(payload)
	if err != nil {
		e.swarm.log.Debug("ignoring an offer", "peer", from.Short(), "error", err)
		return
	}
	for _, c := range chunks {
		e.accepted.push(offer{c, from})
	}
}

// Run sends offers and fetches what is offered, until ctx ends.
func (e *Early) Run(ctx context.Context) error {
	var offering sync.WaitGroup
	defer offering.Wait()
	offering.Go(func() { e.offers.drain(ctx, func(b []offer) { e.announce(b); bell.Pause(ctx, offerEvery) }) })
	e.accepted.drain(ctx, func(b []offer) { e.fetch(ctx, b) })
	return nil
}

func (e *Early) announce(batch []offer) {
	s := e.swarm
	var payload []byte
	for _, o := range batch {
		payload = binary.BigEndian.AppendUint32(append(payload, o.Hash[:]...), uint32(o.Size))
	}
	for _, p := range s.network.Members() {
		if p.Linked && s.policy.Allows(Drawer, s.self) && s.policy.Allows(Drawer, p.Machine) {
			e.send(p.Machine, payload)
		}
	}
}

func (e *Early) fetch(ctx context.Context, batch []offer) {
	var wanted section
	var writers []id.Machine
	for _, o := range batch {
		if !e.swarm.store.Has(o.Hash) {
			wanted.add(o.Chunk)
		}
		if !slices.Contains(writers, o.from) {
			writers = append(writers, o.from)
		}
	}
	if err := e.swarm.fetchSection(ctx, Drawer, writers, &wanted); err != nil {
		e.swarm.log.Debug("offered chunks were not fetched", "error", err)
	}
}

func parseOffer(payload []byte) (chunks []content.Chunk, err error) {
	if len(payload)%offerSize != 0 || len(payload) > maxHashes*offerSize {
		return nil, fmt.Errorf("%w: an offer of %d bytes", errProtocol, len(payload))
	}
	for raw := range slices.Chunk(payload, offerSize) {
		size := binary.BigEndian.Uint32(raw[hashSize:])
		if size == 0 || size > maxFrame {
			return nil, fmt.Errorf("%w: an offered chunk of %d bytes", errProtocol, size)
		}
		chunks = append(chunks, content.Chunk{Hash: id.Hash(raw), Size: int(size)})
	}
	return chunks, nil
}

func (q *queue) push(o offer) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.items) < maxQueued {
		q.items = append(q.items, o)
		q.grown.Ring()
	}
}

// drain hands what is queued to use, at most one request's worth at a time, until ctx ends.
func (q *queue) drain(ctx context.Context, use func([]offer)) {
	for ctx.Err() == nil {
		grown := q.grown.Wait()
		q.mu.Lock()
		batch := q.items[:min(len(q.items), maxHashes)]
		if q.items = q.items[len(batch):]; len(q.items) == 0 {
			q.items = nil
		}
		q.mu.Unlock()
		if len(batch) > 0 {
			use(batch)
			continue
		}
		select {
		case <-grown:
		case <-ctx.Done():
		}
	}
}
