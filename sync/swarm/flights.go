package swarm

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"longdrawer/store/bell"
	"longdrawer/store/content"
	"longdrawer/store/id"
)

// class is how urgent a request is. Each class waits for the ones before it.
type class int

const (
	classRead  class = iota // someone is waiting
	classAhead              // read-ahead, and downloads too small to be in anyone's way
	classBulk               // background downloads, which are throttled
)

// flight is one request for chunks.
type flight struct {
	topic  Topic
	peer   id.Machine
	class  class
	chunks []content.Chunk
	// firstCopy asks the peer to leave out what it has already passed to someone else.
	firstCopy bool

	started  time.Time
	lastByte atomic.Int64 // Unix nanoseconds; 0 before the first
}

// flowing reports whether bytes have come lately.
func (f *flight) flowing() bool { return time.Since(time.Unix(0, f.lastByte.Load())) < time.Second }

// flights is every request under way, so that no chunk is asked for twice without cause.
type flights struct {
	landed bell.Bell // a flight has ended

	mu      sync.Mutex
	byChunk map[id.Hash][]*flight
	byClass [classBulk + 1]int
}

func (t *flights) add(f *flight) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.byChunk == nil {
		t.byChunk = map[id.Hash][]*flight{}
	}
	f.started = time.Now()
	t.byClass[f.class]++
	for _, c := range f.chunks {
		t.byChunk[c.Hash] = append(t.byChunk[c.Hash], f)
	}
}

func (t *flights) remove(f *flight) {
	t.mu.Lock()
	t.byClass[f.class]--
	for _, c := range f.chunks {
		t.byChunk[c.Hash] = slices.DeleteFunc(t.byChunk[c.Hash], func(o *flight) bool { return o == f })
		if len(t.byChunk[c.Hash]) == 0 {
			delete(t.byChunk, c.Hash)
		}
	}
	t.mu.Unlock()
	t.landed.Ring()
}

// carrying lists the flights that include h.
func (t *flights) carrying(h id.Hash) []*flight {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.Clone(t.byChunk[h])
}

// Sources counts the peers that are sending chunks of t at this moment.
func (s *Swarm) Sources(t Topic) int {
	s.flights.mu.Lock()
	defer s.flights.mu.Unlock()
	peers := map[id.Machine]bool{}
	for _, carrying := range s.flights.byChunk {
		if f := carrying[0]; f.topic == t && f.peer != fallback {
			peers[f.peer] = true
		}
	}
	return len(peers)
}

// outranked reports whether something more urgent than c is under way.
func (t *flights) outranked(c class) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.ContainsFunc(t.byClass[:c], func(n int) bool { return n > 0 })
}
