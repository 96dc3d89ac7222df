package tree

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"longdrawer/store/content"
	"longdrawer/store/id"
)

// lack is content that a live version names and that is not all here.
type lack struct {
	Author id.Machine
	N      uint64 // of the first event that named it; 0 if that is of no account
	Uses   int
}

// survey paces the checks of lacking content, which would otherwise follow every chunk that arrives.
type survey struct {
	arrived <-chan struct{} // as of the last check
	next    time.Time       // not before
	due     time.Time       // set if a check was put off
}

// Want is content that the tree is waiting for.
type Want struct {
	Content content.Ref
	From    id.Machine // its author, who is the likeliest to have it
}

// Progress is how far this machine is from holding all that it knows of.
type Progress struct {
	// Whole gives, per author, the position up to which every event is applied and its content, if still current, is here.
	Whole   map[id.Machine]uint64
	Waiting int // events that are held but not applied
	Lacking int // files that are shown but not whole
	Unsent  int // local changes that have no event yet
}

func (t *Tree) expect(ref content.Ref, l lack) {
	if t.inbox.lacking[ref] == nil && ref.Size > 0 {
		t.inbox.lacking[ref] = &l
		t.lacking.put(ref, &l)
		t.inbox.survey.arrived = nil
		t.Wake()
	}
}

// inheritLack notes that an edit of a file that has not all arrived may not be whole either.
func (t *Tree) inheritLack(old, edited content.Ref) {
	if l := t.inbox.lacking[old]; l != nil {
		t.expect(edited, lack{Author: l.Author, N: l.N})
	}
}

// use counts a new live version.
func (t *Tree) use(a *arrival) {
	ref := a.event.Content
	if !a.whole {
		t.expect(ref, lack{Author: a.entry.Author, N: a.entry.N})
	}
	if l := t.inbox.lacking[ref]; l != nil {
		l.Uses++
		t.lacking.put(ref, l)
	}
}

func (t *Tree) unuse(ref content.Ref) {
	switch l := t.inbox.lacking[ref]; {
	case l == nil:
	case l.Uses > 1:
		l.Uses--
		t.lacking.put(ref, l)
	default:
		t.unexpect(ref)
	}
}

func (t *Tree) unexpect(ref content.Ref) {
	delete(t.inbox.lacking, ref)
	t.lacking.delete(ref)
}

// tendLacking forgets the lacks that have been filled. It spends at most a tenth of the time on that.
func (t *Tree) tendLacking() error {
	const duty, minPause = 10, 5 * time.Millisecond
	t.mu.Lock()
	s, start := &t.inbox.survey, t.opts.Now()
	var refs []content.Ref
	switch s.due = (time.Time{}); {
	case len(t.inbox.lacking) == 0 || s.arrived != nil && !closed(s.arrived):
	case start.Before(s.next):
		s.due = s.next
	default:
		s.arrived, refs = t.opts.Content.Arrived(), slices.Collect(maps.Keys(t.inbox.lacking))
	}
	t.mu.Unlock()
	if len(refs) == 0 {
		return nil
	}
	refs = slices.DeleteFunc(refs, func(ref content.Ref) bool { return !t.opts.Content.Complete(ref) })
	t.mu.Lock()
	defer t.mu.Unlock()
	s.next = start.Add(max(minPause, duty*t.opts.Now().Sub(start)))
	if len(refs) == 0 {
		return nil
	}
	for page := range slices.Chunk(refs, pageSize) {
		err := t.change(func() error {
			for _, ref := range page {
				t.unexpect(ref)
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func closed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

// Wanted returns up to limit files to fetch: the small ones in the order that they were written, then the large.
// Some may have arrived already.
func (t *Tree) Wanted(limit int) []Want {
	t.mu.Lock()
	defer t.mu.Unlock()
	var small, large []Want
	for _, a := range t.inbox.waiting() {
		switch w := (Want{a.event.Content, a.entry.Author}); {
		case a.whole || w.Content.Size == 0 || t.inbox.isDoomed(a):
		case w.Content.Size <= LargeFile:
			small = append(small, w)
		default:
			large = append(large, w)
		}
	}
	lacking := t.inbox.lacking
	var shown []Want
	for ref, l := range lacking {
		shown = append(shown, Want{ref, l.Author})
	}
	slices.SortFunc(shown, func(a, b Want) int { return cmp.Compare(lacking[a.Content].N, lacking[b.Content].N) })
	all := slices.Concat(small, shown, large)
	return all[:min(limit, len(all))]
}

// Progress is cheap enough to ask for many times a second.
func (t *Tree) Progress() Progress {
	t.mu.Lock()
	defer t.mu.Unlock()
	in := &t.inbox
	p := Progress{Whole: map[id.Machine]uint64{}, Waiting: len(in.parked), Lacking: len(in.lacking)}
	p.Unsent = t.head.Owed + int(t.run.rows-t.run.sent)
	if t.filter.pending != nil {
		p.Unsent++
	}
	for m, count := range t.opts.Ledger.Counts() {
		if q := in.queues[m]; q != nil {
			p.Whole[m] = min(q.cursor, count)
		}
		p.Waiting += int(count - p.Whole[m])
	}
	for _, a := range in.parked {
		p.Whole[a.entry.Author] = min(p.Whole[a.entry.Author], a.entry.N-1)
	}
	for _, l := range in.lacking {
		if l.N > 0 {
			p.Whole[l.Author] = min(p.Whole[l.Author], l.N-1)
		}
	}
	return p
}
