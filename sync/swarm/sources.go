package swarm

import (
	"context"
	"slices"
	"time"

	"longdrawer/store/bell"
	"longdrawer/store/id"
)

const (
	maxSources = 8
	// A source that has had nothing to give for this long makes way for one that has not been tried.
	sourcePatience = 1500 * time.Millisecond
	// minWatch keeps a peer that declines, or ends its watches at once, from being asked in a tight loop.
	minWatch = 500 * time.Millisecond
)

// source is a peer that a job is watching and fetching from.
type source struct {
	machine  id.Machine
	bit      uint8 // 0 once dropped
	ctx      context.Context
	cancel   context.CancelFunc
	requests int
	useful   time.Time
}

// reviewSources fills free places, and swaps out idle sources while other peers are waiting. It reports whether there
// is anyone to ask at all.
func (j *job) reviewSources() bool {
	now := time.Now()
	all := j.candidates(j.topic, j.hints)
	waiting := slices.DeleteFunc(slices.Clone(all), func(c candidate) bool {
		return now.Before(c.retryAt) || now.Sub(j.dropped[c.Machine]) < minWatch ||
			slices.ContainsFunc(j.sources, func(s *source) bool { return s.machine == c.Machine })
	})
	slices.SortStableFunc(waiting, func(a, b candidate) int { return j.dropped[a.Machine].Compare(j.dropped[b.Machine]) })
	spare := len(waiting) - (maxSources - len(j.sources))
	for _, src := range slices.Clone(j.sources) {
		switch {
		case src.requests > 0:
			j.active = now
		case spare > 0 && now.Sub(src.useful) > sourcePatience:
			j.drop(src)
			spare--
		}
	}
	places := maxSources
	if j.class != classBulk && now.Sub(j.started) < reviewEvery {
		places = 1
	}
	for _, c := range waiting[:min(len(waiting), places-len(j.sources))] {
		j.add(c.Machine)
	}
	return len(all) > 0
}

func (j *job) add(m id.Machine) {
	var taken uint8
	for _, src := range j.sources {
		taken |= src.bit
	}
	src := &source{machine: m, bit: ^taken & (taken + 1), useful: time.Now()}
	src.ctx, src.cancel = context.WithCancel(j.helpers)
	j.sources = append(j.sources, src)
	j.watch(src)
}

func (j *job) drop(src *source) {
	src.cancel()
	for i := range j.slots {
		j.slots[i].holders &^= src.bit
	}
	src.bit = 0
	j.sources = slices.DeleteFunc(j.sources, func(s *source) bool { return s == src })
	j.dropped[src.machine] = time.Now()
}

// watch follows what src holds of the chunks still wanted, and renews itself for as long as src is a source.
func (j *job) watch(src *source) {
	var indexes []int
	var hashes []id.Hash
	for i, s := range j.slots {
		if !s.done {
			indexes, hashes = append(indexes, i), append(hashes, s.Hash)
		}
	}
	if len(hashes) == 0 {
		return
	}
	mode := watchUntil
	if j.class == classBulk && len(j.network.Members()) > 1 {
		mode = watchFollow
	}
	j.spawn(func() {
		began := time.Now()
		err := j.watchPeer(src.ctx, src.machine, j.topic, mode, hashes, func(batch []news) {
			j.send(func() { j.hear(src, indexes, batch) })
		})
		if err == nil && bell.Pause(src.ctx, minWatch-time.Since(began)) {
			j.send(func() { j.watch(src) })
		} else {
			j.send(func() { j.drop(src) })
		}
	})
}

func (j *job) hear(src *source, indexes []int, batch []news) {
	for _, n := range batch {
		s := &j.slots[indexes[n.index()]]
		s.holders |= src.bit
		s.passed = s.passed || n.passed()
	}
}
