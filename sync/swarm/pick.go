package swarm

import (
	"math/bits"
	"math/rand/v2"
	"slices"
	"time"
)

const (
	// overdue is how long a request may take before, at the tail of a job, another source is asked as well.
	overdue = 4 * requestTime
	// maxCopies bounds the requests for one chunk.
	maxCopies = 3
	// A request starts among the first so many of the rarest chunks: enough that machines fetching together choose
	// differently, and few enough that a file arrives nearly in order, to be hashed as it comes.
	startAmong = maxFollowers
	// A chunk with this many copies is not rare, and such chunks are simply fetched in order.
	common = 4
)

// rarity counts the copies known to exist or to be on their way.
func (s slot) rarity() int {
	n := bits.OnesCount8(s.holders)
	if s.passed {
		n++
	}
	return min(n, common)
}

// pick chooses the slots of src's next request: a run of the rarest that it holds. firstCopy says that as far as we
// know only src has them.
func (j *job) pick(src *source) (picked []int, firstCopy bool) {
	free, late := j.choices(src)
	if len(free) == 0 {
		return j.fit(src, late), false
	}
	rarest := j.slots[slices.MinFunc(free, func(a, b int) int { return j.slots[a].rarity() - j.slots[b].rarity() })].rarity()
	free = slices.DeleteFunc(free, func(i int) bool { return j.slots[i].rarity() > rarest })
	if j.class != classBulk {
		return j.fit(src, free), false
	}
	if len(j.sources) > 1 && rarest < common {
		start := rand.IntN(min(len(free), startAmong))
		free = slices.Concat(free[start:], free[:start])
	}
	return j.fit(src, free), rarest == 1
}

// choices lists the wanted slots that src holds: those that no one has been asked for and, once the job has none of
// those from any source, those that a slower peer is sitting on.
func (j *job) choices(src *source) (free, late []int) {
	tail := true
	j.flights.mu.Lock()
	defer j.flights.mu.Unlock()
	for i, s := range j.slots {
		if s.done || s.holders == 0 {
			continue
		}
		carrying := j.flights.byChunk[s.Hash]
		tail = tail && len(carrying) > 0
		switch {
		case s.holders&src.bit == 0:
		case len(carrying) == 0:
			free = append(free, i)
		case len(carrying) < maxCopies && !slices.ContainsFunc(carrying, func(f *flight) bool {
			return f.peer == src.machine || time.Since(f.started) < overdue
		}):
			late = append(late, i)
		}
	}
	if !tail {
		late = nil
	}
	return free, late
}

// fit cuts a list of slots down to what src should be asked for at once: never less than one.
func (j *job) fit(src *source, indexes []int) []int {
	budget := j.peers.budget(src.machine)
	for n, i := range indexes {
		if budget -= j.slots[i].Size; budget < 0 && n > 0 {
			return indexes[:n]
		}
	}
	return indexes
}
