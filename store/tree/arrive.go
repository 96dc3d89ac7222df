package tree

import (
	"cmp"
	"slices"
	"time"

	"longdrawer/store/content"
	"longdrawer/store/id"
)

const (
	// LargeFile is the size above which a new file is shown before its content is here.
	LargeFile = content.MaxChunk
	// arriveBatch bounds how long local calls wait behind arriving events.
	arriveBatch = 256
	// patience is how long an author's later events wait behind a small file that nobody delivers.
	patience  = 5 * time.Minute
	maxParked = 16 << 10
)

// verdict is what to do with an event now.
type verdict uint8

const (
	block verdict = iota // it waits, and so do its author's later events
	park                 // it waits alone
	admit
	skip // it is already replaced: all of it counts but the version that it puts
)

// arrive applies a batch of the events that are ready, and says whether there may be more.
func (t *Tree) arrive() (busy bool, err error) {
	var (
		list      []reach
		withdrawn bool
	)
	err = t.view(func() (err error) { list, withdrawn, err = t.reaches(); return err })
	if err != nil {
		return false, err
	}
	if withdrawn {
		return true, t.rebuild()
	}
	for _, r := range list {
		if err := t.scout(r); err != nil {
			return false, err
		}
	}
	if len(list) > 0 {
		defer t.changed.Ring()
		defer t.wanting.Ring() // even if nothing is ready
	}
	t.probe()
	t.mu.Lock()
	defer t.mu.Unlock()
	var ready bool
	if err := guarded(func() error { ready = t.nextQueue() != nil || len(t.readyParked()) > 0; return nil }); err != nil || !ready {
		return false, err
	}
	return true, t.change(func() error { t.admitBatch(); return nil })
}

// probe finds out whose content has come. A large file takes time to check, so it is done without the lock.
func (t *Tree) probe() {
	t.mu.Lock()
	var lines [][]*arrival
	for _, q := range t.inbox.queues {
		var line []*arrival
		for _, a := range q.items[:min(len(q.items), arriveBatch)] {
			if a.isPut() && !a.whole {
				line = append(line, a)
			}
		}
		lines = append(lines, line)
	}
	for _, a := range t.inbox.parked {
		if !a.whole && !t.inbox.isDoomed(a) {
			lines = append(lines, []*arrival{a})
		}
	}
	blocks := func(a *arrival) bool {
		t.mu.Lock()
		defer t.mu.Unlock()
		return a.event.Content.Size <= LargeFile && !t.inbox.isDoomed(a)
	}
	t.mu.Unlock()
	var found, seen []*arrival
	for _, line := range lines {
		for _, a := range line {
			if seen = append(seen, a); t.opts.Content.Complete(a.event.Content) {
				found = append(found, a)
			} else if blocks(a) {
				break
			}
		}
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, a := range seen {
		a.probed = true
	}
	for _, a := range found {
		a.whole = true
	}
}

func (t *Tree) judge(a *arrival) verdict {
	if !a.isPut() {
		return admit
	}
	if f := t.fates.get(a.placed()); f != nil && f.Gone || t.version(a.placed()) != nil {
		return admit // it has no content to wait for
	}
	switch in := &t.inbox; {
	case slices.ContainsFunc(a.event.Replaces, func(p Placed) bool { return in.coming[p.Version] > 0 }):
		return park // or it would show as a conflict with what its predecessor replaces
	case a.whole:
		return admit
	case !in.isDoomed(a) && a.event.Content.Size <= LargeFile:
		return block
	case t.displacesReadable(a, map[id.Version]bool{}):
		return park
	case in.isDoomed(a):
		return skip
	}
	return admit
}

// displacesReadable says whether an event, or the parked ones that it would release, replace a file that is whole.
func (t *Tree) displacesReadable(a *arrival, seen map[id.Version]bool) bool {
	for _, p := range a.event.Replaces {
		if v := t.version(p); v != nil && t.inbox.lacking[v.Content] == nil {
			return true
		}
		if before := t.inbox.parked[p.Version]; before != nil && !seen[p.Version] {
			if seen[p.Version] = true; t.displacesReadable(before, seen) {
				return true
			}
		}
	}
	return false
}

// judgeFirst judges the first item of a queue, and gives up waiting in line for content that does not come.
func (t *Tree) judgeFirst(q *queue) verdict {
	a := q.items[0]
	if a.isPut() && !a.probed {
		return block
	}
	v := t.judge(a)
	if v == block {
		if now := t.opts.Now(); q.blocked.IsZero() {
			q.blocked = now
		} else if now.Sub(q.blocked) >= patience {
			v = park
		}
	} else if a.whole {
		q.blocked = time.Time{}
	}
	if v == park && len(t.inbox.parked) >= maxParked {
		return block
	}
	return v
}

func inOrder(a, b *arrival) int {
	order := func(a *arrival) int64 {
		if a.event == nil {
			return 0
		}
		return a.event.Order(a.entry)
	}
	return cmp.Or(cmp.Compare(order(a), order(b)), a.entry.Author.Compare(b.entry.Author), cmp.Compare(a.entry.N, b.entry.N))
}

// nextQueue picks, among the queues that can move, the one whose first event is oldest: causes come before effects.
func (t *Tree) nextQueue() (best *queue) {
	for m, q := range t.inbox.queues {
		if len(q.items) == 0 {
			q.blocked = time.Time{}
			continue
		}
		if t.opts.Paused != nil && t.opts.Paused(m) {
			continue
		}
		if (best == nil || inOrder(q.items[0], best.items[0]) < 0) && t.judgeFirst(q) != block {
			best = q
		}
	}
	return best
}

// readyParked leaves out the doomed, which go in with the event that replaces them.
func (t *Tree) readyParked() (ready []*arrival) {
	for _, a := range t.inbox.parked {
		if !t.inbox.isDoomed(a) && a.probed && t.judge(a) == admit {
			ready = append(ready, a)
		}
	}
	slices.SortFunc(ready, inOrder)
	return ready
}

func (t *Tree) admitBatch() {
	t.wrote = true
	for _, a := range t.readyParked() {
		if t.inbox.parked[a.event.Version] == a && !t.tx.Full() {
			t.admit(a)
			t.settle()
		}
	}
	checked := map[id.Machine]bool{}
	for i := 0; i < arriveBatch && !t.tx.Full(); i++ {
		q := t.nextQueue()
		if q == nil {
			return
		}
		a := q.items[0]
		if m := a.entry.Author; !checked[m] {
			r, err := bookmark.Check(t.tx, m)
			if must(err); r.Happened {
				return // the chain was rewritten since it was read; the next pass sees to that
			}
			checked[m] = true
		}
		t.take(a, t.judgeFirst(q))
		t.setCursor(a.entry.Author, a.entry.N)
		t.settle()
	}
}

func (t *Tree) take(a *arrival, v verdict) {
	switch {
	case a.event == nil:
	case v == park:
		t.inbox.parked[a.event.Version] = a
		t.parked.put(a.placed(), &a.entry)
	case v == skip:
		t.fates.put(a.placed(), &fate{Gone: true})
		fallthrough
	default:
		t.admit(a)
	}
}

// admit applies an event, after any parked ones that it replaces, so that what lies between is never shown.
func (t *Tree) admit(a *arrival) {
	if a.isPut() && t.inbox.parked[a.event.Version] != nil {
		delete(t.inbox.parked, a.event.Version)
		t.parked.delete(a.placed())
	}
	for _, p := range a.event.Replaces {
		if before := t.inbox.parked[p.Version]; before != nil {
			t.admit(before)
		}
	}
	t.apply(a)
	for _, p := range a.event.Replaces {
		delete(t.inbox.doomed, p.Version)
	}
	t.breathe()
}

// hungry says whether anything waits for content.
func (in *inbox) hungry() bool {
	for _, q := range in.queues {
		if len(q.items) > 0 {
			return true
		}
	}
	return len(in.parked)+len(in.lacking) > 0
}

// due is when something must be looked at again even if nothing arrives.
func (in *inbox) due(now time.Time) time.Time {
	next := in.survey.due
	for _, q := range in.queues {
		if at := q.blocked.Add(patience); !q.blocked.IsZero() && at.After(now) && (next.IsZero() || at.Before(next)) {
			next = at
		}
	}
	return next
}
