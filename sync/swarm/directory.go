package swarm

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"longdrawer/store/bell"
	"longdrawer/store/id"
)

const (
	firstBackoff, maxBackoff = 250 * time.Millisecond, 30 * time.Second
	// asideFor is how long a peer that sent bad bytes is asked for nothing.
	asideFor = 10 * time.Minute

	// A request is sized to take about requestTime, so that a slow peer never sits on much.
	requestTime            = 200 * time.Millisecond
	minRequest, maxRequest = 256 << 10, 8 << 20

	rememberedTopics, rememberedHolders = 256, 32
)

// Backoff is the pause after so many failures in a row: it doubles up to 30 s.
func Backoff(failures int) time.Duration {
	return min(firstBackoff<<min(max(failures-1, 0), 10), maxBackoff)
}

// record is how a peer has behaved.
type record struct {
	failures   int
	retryAt    time.Time
	asideUntil time.Time
	rate       float64 // bytes a second, on one request
}

// directory remembers how peers behave and who has been seen with each topic.
type directory struct {
	returned bell.Bell

	mu      sync.Mutex
	records map[id.Machine]record
	holders *lru.Cache[Topic, []id.Machine] // best first
}

func newDirectory() *directory {
	return &directory{records: map[id.Machine]record{}, holders: newCache[Topic, []id.Machine](rememberedTopics)}
}

func newCache[K comparable, V any](size int) *lru.Cache[K, V] {
	cache, _ := lru.New[K, V](size) // fails only for a size below 1
	return cache
}

func (d *directory) update(m id.Machine, change func(*record)) {
	d.mu.Lock()
	defer d.mu.Unlock()
	r := d.records[m]
	change(&r)
	d.records[m] = r
}

func (d *directory) record(m id.Machine) record {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.records[m]
}

func (d *directory) failed(m id.Machine) {
	d.update(m, func(r *record) {
		r.failures++
		r.retryAt = time.Now().Add(Backoff(r.failures))
		r.rate = 0
	})
}

func (d *directory) answered(m id.Machine) {
	d.update(m, func(r *record) { r.failures, r.retryAt = 0, time.Time{} })
}

func (d *directory) setAside(m id.Machine) {
	d.update(m, func(r *record) { r.asideUntil = time.Now().Add(asideFor) })
}

// measured takes in one finished request. The estimate falls at once but at most doubles, because a short request
// can ride on a burst.
func (d *directory) measured(m id.Machine, bytes int, took time.Duration) {
	d.update(m, func(r *record) {
		r.rate = min(float64(bytes)/took.Seconds(), 2*max(r.rate, minRequest/requestTime.Seconds()))
	})
}

// budget is how many bytes to ask m for at once.
func (d *directory) budget(m id.Machine) int {
	return min(max(int(d.record(m).rate*requestTime.Seconds()), minRequest), maxRequest)
}

// served puts m first among the holders of t.
func (d *directory) served(t Topic, m id.Machine) {
	d.editHolders(t, m, func(others []id.Machine) []id.Machine { return slices.Insert(others, 0, m) })
}

// lacks takes m off the holders of t.
func (d *directory) lacks(t Topic, m id.Machine) {
	d.editHolders(t, m, func(others []id.Machine) []id.Machine { return others })
}

// rumoured adds m to the holders of t, behind those that have proved it.
func (d *directory) rumoured(t Topic, m id.Machine) {
	if !slices.Contains(d.holdersOf(t), m) {
		d.editHolders(t, m, func(others []id.Machine) []id.Machine { return append(others, m) })
	}
}

func (d *directory) editHolders(t Topic, m id.Machine, edit func(others []id.Machine) []id.Machine) {
	d.mu.Lock()
	defer d.mu.Unlock()
	others := slices.DeleteFunc(slices.Clone(d.holdersOf(t)), func(o id.Machine) bool { return o == m })
	d.holders.Add(t, edit(others[:min(len(others), rememberedHolders-1)]))
}

func (d *directory) holdersOf(t Topic) []id.Machine {
	holders, _ := d.holders.Get(t)
	return holders
}

// Heard notes that m says it has some of t.
func (s *Swarm) Heard(t Topic, m id.Machine) { s.peers.rumoured(t, m) }

// Returned notes that m is in reach again, so that whatever is backing off tries now.
func (s *Swarm) Returned(m id.Machine) {
	s.peers.answered(m)
	s.Wake()
}

// Wake has whatever is backing off try now, as when a gate has changed.
func (s *Swarm) Wake() { s.peers.returned.Ring() }

// Retry returns a channel that the next Wake, or return of a peer, closes.
func (s *Swarm) Retry() <-chan struct{} { return s.peers.returned.Wait() }

// SetAside lists the peers that have lately sent bad bytes.
func (s *Swarm) SetAside() (machines []id.Machine) {
	for _, p := range s.network.Members() {
		if time.Now().Before(s.peers.record(p.Machine).asideUntil) {
			machines = append(machines, p.Machine)
		}
	}
	return machines
}

// candidate is a peer that may be asked about a topic.
type candidate struct {
	Peer
	record
	likely bool // known, said or bound to hold some of it
	rank   int
}

// candidates lists whom to ask about t, best first: the likely holders, then linked peers, then every other member.
// Peers that have failed go last.
func (s *Swarm) candidates(t Topic, hints []id.Machine) []candidate {
	likely := slices.Concat(hints, s.peers.holdersOf(t), s.policy.Holders(t))
	var list []candidate
	for _, p := range s.network.Members() {
		c := candidate{Peer: p, record: s.peers.record(p.Machine), rank: slices.Index(likely, p.Machine)}
		if time.Now().Before(c.asideUntil) || !s.policy.Allows(t, p.Machine) {
			continue
		}
		c.likely = c.rank >= 0 || t == Drawer && p.Linked
		switch {
		case c.rank >= 0:
		case p.Linked:
			c.rank = len(likely)
		default:
			c.rank = len(likely) + 1
		}
		list = append(list, c)
	}
	rand.Shuffle(len(list), func(i, j int) { list[i], list[j] = list[j], list[i] })
	slices.SortStableFunc(list, func(a, b candidate) int {
		return cmp.Or(cmp.Compare(min(a.failures, 1), min(b.failures, 1)), cmp.Compare(a.rank, b.rank))
	})
	return list
}
