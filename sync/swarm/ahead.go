package swarm

import (
	"context"
	"slices"

	"longdrawer/store/content"
	"longdrawer/store/id"
)

const (
	// aheadLanes is how many read-ahead requests one peer may have; the second hides the round trip. One that is about
	// as fast as the disk has fastLanes, which hide the disk's flushes too.
	aheadLanes, fastLanes = 2, 7
	// maxAheadRequest keeps the chunk that the reader needs next from queueing behind much.
	maxAheadRequest = 2 << 20
	// A peer this many times slower than the best gets no read-ahead, since the reader would wait for it.
	laggard = 4
)

// fallback stands in a flight for the source that is no peer.
var fallback id.Machine

// stream is the read-ahead of one sequential reader. Its fields are guarded by reads.mu.
type stream struct {
	ctx   context.Context // ends at a seek or close
	topic Topic
	queue []content.Chunk
	// queued is the same as a set.
	queued map[id.Hash]bool
	lanes  map[id.Machine]int
	// barren peers have failed this stream, or lacked its chunks.
	barren map[id.Machine]bool
}

// readAhead queues chunks, and sets the likely holders to work on the queue.
func (s *Swarm) readAhead(ctx context.Context, t Topic, chunks []content.Chunk) {
	if !s.policy.Allows(t, s.self) {
		return
	}
	holders := s.aheadSources(t)
	s.reads.mu.Lock()
	defer s.reads.mu.Unlock()
	st := s.reads.streams[ctx]
	if st == nil {
		st = &stream{ctx: ctx, topic: t, queued: map[id.Hash]bool{}, lanes: map[id.Machine]int{}, barren: map[id.Machine]bool{}}
		s.reads.streams[ctx] = st
		context.AfterFunc(ctx, func() {
			s.reads.mu.Lock()
			defer s.reads.mu.Unlock()
			delete(s.reads.streams, ctx)
		})
	}
	for _, c := range chunks {
		if !st.queued[c.Hash] && len(st.queue) < maxHashes && len(s.flights.carrying(c.Hash)) == 0 {
			st.queued[c.Hash], st.queue = true, append(st.queue, c)
		}
	}
	// The first is whoever served last, which clears its name.
	for i, m := range holders {
		lanes := aheadLanes
		if s.peers.budget(m) >= maxAheadRequest {
			lanes = fastLanes
		}
		for (i == 0 || !st.barren[m]) && st.lanes[m] < lanes && len(st.queue) > 0 && s.spawn(func() { s.runLane(st, m) }) {
			st.lanes[m]++
		}
	}
}

func (s *Swarm) aheadSources(t Topic) (holders []id.Machine) {
	if s.reads.fellBack(t) {
		return []id.Machine{fallback}
	}
	all := slices.DeleteFunc(s.candidates(t, nil), func(c candidate) bool { return !c.likely || c.failures > 0 })
	var best float64
	for _, c := range all {
		best = max(best, c.rate)
	}
	for _, c := range all {
		if len(holders) < maxSources && (c.rate == 0 || c.rate*laggard >= best) {
			holders = append(holders, c.Machine)
		}
	}
	return holders
}

// runLane takes from the head of the queue until it is empty. What a peer does not bring, the reader asks for again.
func (s *Swarm) runLane(st *stream, m id.Machine) {
	for barren := false; ; {
		s.yieldToReads(st.ctx)
		f := s.nextAhead(st, m, barren)
		if f == nil {
			return
		}
		// A seek lets the request finish: cutting it short would cost a connection, and save at most a moment.
		if m == fallback {
			barren = s.fromFallback(s.life, st.topic, f.chunks) != nil
		} else {
			got, err := s.fly(s.life, f)
			barren = err != nil || len(got.missing) > 0
		}
		s.flights.remove(f)
	}
}

func (s *Swarm) yieldToReads(ctx context.Context) {
	for landed := s.flights.landed.Wait(); s.flights.outranked(classAhead); landed = s.flights.landed.Wait() {
		select {
		case <-landed:
		case <-ctx.Done():
			return
		}
	}
}

// nextAhead starts a lane's next flight, or ends the lane.
func (s *Swarm) nextAhead(st *stream, m id.Machine, barren bool) *flight {
	f, budget := &flight{topic: st.topic, peer: m, class: classAhead}, min(s.peers.budget(m), maxAheadRequest)
	if m == fallback {
		budget = maxAheadRequest
	}
	s.reads.mu.Lock()
	defer s.reads.mu.Unlock()
	for st.barren[m] = barren; !barren && st.ctx.Err() == nil && len(st.queue) > 0 && budget > 0; st.queue = st.queue[1:] {
		c := st.queue[0]
		if delete(st.queued, c.Hash); len(s.flights.carrying(c.Hash)) == 0 && !s.store.Has(c.Hash) {
			f.chunks, budget = append(f.chunks, c), budget-c.Size
		}
	}
	if len(f.chunks) == 0 {
		st.lanes[m]--
		return nil
	}
	s.flights.add(f)
	return f
}
