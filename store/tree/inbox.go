package tree

import (
	"bytes"
	"maps"
	"slices"
	"time"

	"longdrawer/store/content"
	"longdrawer/store/id"
	"longdrawer/store/kv"
	"longdrawer/store/ledger"
)

const (
	// window is how many events of one author are kept decoded, and so how many small files are asked for at once.
	window   = 4096
	bookmark = ledger.Bookmark("tree")
)

// arrival is an event on its way into the model.
type arrival struct {
	entry  ledger.Entry
	event  *Event // nil if it is not for the tree
	probed bool   // its content has been looked for
	whole  bool   // its content was found to be here
	local  bool   // written just now
}

func (a *arrival) placed() Placed { return Placed{a.event.Version, a.event.Slot} }
func (a *arrival) isPut() bool    { return a.event != nil && a.event.Kind == KindPut }

// queue is one author's events beyond the cursor, up to which each is applied or parked.
type queue struct {
	cursor  uint64
	items   []*arrival // from cursor+1 on, with no gap
	scouted uint64     // how far doomed reflects the chain
	blocked time.Time  // since when the first item has waited for its content
}

// inbox is what is known of events that are held but not applied.
type inbox struct {
	queues  map[id.Machine]*queue
	parked  map[id.Version]*arrival // passed over, until their content is here
	doomed  map[id.Version]only     // versions that one of these events replaces
	coming  map[id.Version]int      // versions that are in a queue
	lacking map[content.Ref]*lack
	// own is the latest unbroken run of positions that emit has applied.
	own    struct{ first, last uint64 }
	survey survey
}

func (t *Tree) loadInbox() {
	in := &t.inbox
	*in = inbox{
		queues: map[id.Machine]*queue{}, parked: map[id.Version]*arrival{}, doomed: map[id.Version]only{},
		coming: map[id.Version]int{}, lacking: map[content.Ref]*lack{},
	}
	t.cursors.all(func(m id.Machine, n *uint64) { in.queues[m] = &queue{cursor: *n, scouted: *n} })
	t.parked.all(func(_ Placed, e *ledger.Entry) {
		if a := t.decode(*e); a.isPut() {
			in.parked[a.event.Version] = a
			in.doom(a.event)
		}
	})
	t.lacking.all(func(ref content.Ref, l *lack) { in.lacking[ref] = l })
}

func (t *Tree) decode(entry ledger.Entry) *arrival {
	a := &arrival{entry: entry}
	if isEvent(entry.Kind) {
		var err error
		if a.event, err = ParseEvent(entry); err != nil {
			t.opts.Log.Warn("ignoring an event", "machine", entry.Name, "position", entry.N, "err", err)
		}
	}
	return a
}

func (in *inbox) queue(m id.Machine) *queue {
	if in.queues[m] == nil {
		in.queues[m] = &queue{}
	}
	return in.queues[m]
}

func (in *inbox) doom(e *Event) {
	for _, p := range e.Replaces {
		in.doomed[p.Version] = only{}
	}
}

func (in *inbox) isDoomed(a *arrival) bool {
	_, ok := in.doomed[a.event.Version]
	return ok
}

// pop drops a queue's first item.
func (in *inbox) pop(q *queue) {
	if a := q.items[0]; a.isPut() {
		if in.coming[a.event.Version]--; in.coming[a.event.Version] == 0 {
			delete(in.coming, a.event.Version)
		}
	}
	q.items[0] = nil
	q.items = q.items[1:]
}

// setCursor moves an author's cursor forwards or back.
func (t *Tree) setCursor(m id.Machine, n uint64) {
	in := &t.inbox
	q := in.queue(m)
	if m == t.opts.Ledger.Self() && in.own.first <= n+1 && n < in.own.last {
		n = in.own.last
	}
	for len(q.items) > 0 && q.items[0].entry.N != n+1 {
		in.pop(q)
	}
	q.cursor, q.scouted = n, max(q.scouted, n)
	t.cursors.put(m, &n)
}

func (t *Tree) wroteOwn(e ledger.Entry) {
	own := &t.inbox.own
	if e.N != own.last+1 || own.first == 0 {
		own.first = e.N
	}
	own.last = e.N
	if cursor := t.inbox.queue(e.Author).cursor; cursor+1 >= own.first {
		t.setCursor(e.Author, cursor)
	}
}

// reach is a stretch of a chain to read.
type reach struct {
	author  id.Machine
	queue   *queue
	from    uint64 // the position before the first to put in the queue
	room    int
	scouted uint64
	to      uint64
}

// reaches lists what there is to read. It reports instead if the model holds events that no longer count.
func (t *Tree) reaches() (list []reach, withdrawn bool, err error) {
	counts := t.opts.Ledger.Counts()
	for m := range counts {
		t.inbox.queue(m)
	}
	if withdrawn, err = t.heedRewinds(); withdrawn || err != nil {
		return nil, withdrawn, err
	}
	for m, q := range t.inbox.queues {
		from := q.cursor + uint64(len(q.items))
		switch {
		case q.scouted > counts[m] && m != t.opts.Ledger.Self():
			return nil, true, nil
		case t.opts.Paused != nil && t.opts.Paused(m):
		case q.scouted < counts[m] || from < counts[m] && len(q.items) <= window/2:
			list = append(list, reach{m, q, from, window - len(q.items), q.scouted, counts[m]})
		}
	}
	return list, false, nil
}

// heedRewinds sets bookmarks, and goes back in a chain whose events were renumbered.
func (t *Tree) heedRewinds() (withdrawn bool, err error) {
	rewound := false
	err = t.opts.DB.View(func(tx *kv.Txn) error {
		for m := range t.inbox.queues {
			r, err := bookmark.Check(tx, m)
			if err != nil {
				return err
			}
			rewound, withdrawn = rewound || r.Happened, withdrawn || r.Withdrawn
		}
		return nil
	})
	if err != nil || withdrawn || !rewound {
		return withdrawn, err
	}
	err = t.transact(func() error {
		for m, q := range t.inbox.queues {
			r, err := bookmark.Check(t.tx, m)
			must(err)
			if withdrawn = withdrawn || r.Withdrawn; r.Happened && !r.Withdrawn {
				t.rewind(m, min(q.cursor, r.To))
			}
		}
		return nil
	})
	return withdrawn, err
}

func (t *Tree) rewind(m id.Machine, to uint64) {
	q := t.inbox.queue(m)
	for len(q.items) > 0 {
		t.inbox.pop(q)
	}
	if m == t.opts.Ledger.Self() {
		t.inbox.own.first, t.inbox.own.last = 0, 0
	}
	q.scouted = to
	t.setCursor(m, to)
	must(bookmark.Set(t.tx, m))
}

// scout fills a queue, and reads on to the end of the chain for what later events replace. It takes the lock only to
// hand over what it found.
func (t *Tree) scout(r reach) error {
	var items []*arrival
	found := inbox{doomed: map[id.Version]only{}}
	err := t.opts.Ledger.Events(r.author, r.from, func(e ledger.Entry) (bool, error) {
		if len(items) >= r.room || e.N > r.to {
			return false, nil
		}
		a := t.decode(e)
		if items = append(items, a); a.event != nil && e.N > r.scouted {
			found.doom(a.event)
		}
		return true, nil
	})
	if err != nil {
		return err
	}
	scouted := max(r.scouted, r.from+uint64(len(items)))
	if scouted < r.to {
		err = t.opts.Ledger.Events(r.author, scouted, func(e ledger.Entry) (bool, error) {
			if scouted = e.N; isEvent(e.Kind) && bytes.Contains(e.Body, []byte(`"replaces"`)) {
				if event, err := ParseEvent(e); err == nil {
					found.doom(event)
				}
			}
			return e.N < r.to, nil
		})
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.inbox.queues[r.author] == r.queue { // or a failed change has reloaded the inbox
		maps.Copy(t.inbox.doomed, found.doomed)
		r.queue.scouted = max(r.queue.scouted, scouted)
		t.inbox.push(r.queue, items)
	}
	return err
}

func (in *inbox) push(q *queue, items []*arrival) {
	for _, a := range items {
		if a.entry.N == q.cursor+uint64(len(q.items))+1 {
			if q.items = append(q.items, a); a.isPut() {
				in.coming[a.event.Version]++
			}
		}
	}
}

// waiting returns the puts that are queued, each author's in order, and then those that are parked.
func (in *inbox) waiting() (list []*arrival) {
	for _, q := range in.queues {
		for _, a := range q.items {
			if a.isPut() {
				list = append(list, a)
			}
		}
	}
	return append(list, in.parkedInOrder()...)
}

func (in *inbox) parkedInOrder() []*arrival {
	return slices.SortedFunc(maps.Values(in.parked), inOrder)
}

func (in *inbox) refs() (refs []content.Ref) {
	for _, a := range in.waiting() {
		refs = append(refs, a.event.Content)
	}
	return refs
}
