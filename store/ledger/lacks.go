package ledger

import (
	"bytes"
	"errors"
	"maps"
	"slices"

	"longdrawer/store/id"
	"longdrawer/store/kv"
)

// forkStride is how many segments are asked for at a time while looking back for the start of a fork.
const forkStride = 256

// Span is the segments From to To, both included, of one machine.
type Span struct {
	Machine  id.Machine
	From, To uint64
}

// Lacks returns what to fetch from a peer that has these heads: new segments, our own included; those that show where
// a fork starts; and those found damaged here. Fetch each span whole.
//
// Call it with every set of heads heard, even an empty one: it is how a ledger that lost its database learns that it
// has its chain back.
func (l *Ledger) Lacks(theirs map[id.Machine]Head) (spans []Span) {
	for _, m := range slices.SortedFunc(maps.Keys(theirs), id.Machine.Compare) {
		if span, ok := l.lacks(m, theirs[m]); ok {
			spans = append(spans, span)
		}
	}
	l.mu.Lock()
	for span := range l.damaged {
		if span.To <= theirs[span.Machine].Seq {
			spans = append(spans, span)
		}
	}
	recovering, first := l.outbox.Recovering, !l.heard
	l.heard, l.recoverTo = true, max(l.recoverTo, theirs[l.self].Seq)
	l.mu.Unlock()
	if first {
		l.work.Ring()
	}
	if recovering {
		l.writing.Lock()
		defer l.writing.Unlock()
		if err := l.endRecovery(); err != nil {
			l.log.Error("changes cannot be published yet", "error", err)
		}
	}
	return spans
}

func (l *Ledger) lacks(m id.Machine, theirs Head) (Span, bool) {
	c, cut := l.chain(m), l.cutOff(m)
	span := Span{Machine: m, From: c.head.Seq + 1, To: min(theirs.Seq, cut)}
	switch {
	case theirs == c.head || theirs.Seq == 0:
		return span, false
	case c.fork != nil && !c.fork.exact && theirs.Seq >= c.fork.Seq:
		if l.onChain(m, theirs) {
			return span, false
		}
		span.From = c.fork.Seq - min(c.fork.Seq-1, forkStride)
	case theirs.Seq > cut:
	case theirs.Seq > c.head.Seq:
		if c.fork != nil && l.lists(tableWaiting, m, theirs) || l.lists(tableDisowned, m, theirs) {
			return span, false
		}
	case !l.onChain(m, theirs) && !l.lists(tableWaiting, m, theirs) && !l.lists(tableDisowned, m, theirs):
		span.From = theirs.Seq
	}
	return span, span.From <= span.To
}

// onChain reports whether m's chain passes through h. Like lists, it says no when it cannot read: that costs a fetch.
func (l *Ledger) onChain(m id.Machine, h Head) bool {
	held, err := l.HeadAt(m, h.Seq)
	return err == nil && held.Hash == h.Hash
}

func (l *Ledger) lists(t table, m id.Machine, h Head) bool {
	_, err := l.db.Get(t.variant(m, h.Seq, h.Hash))
	return err == nil
}

// Recovering reports that the database was lost, and that changes stay here until a peer has given our chain back.
func (l *Ledger) Recovering() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.outbox.Recovering
}

// level reports that a peer has been heard, and that our chain is as long here as any has said it is.
func (l *Ledger) level() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.heard && l.chains[l.self].head.Seq >= l.recoverTo
}

// endRecovery lets sealing start once the chain is back. The caller holds l.writing.
func (l *Ledger) endRecovery() error {
	if !l.Recovering() || !l.level() {
		return nil
	}
	err := l.db.Update(func(tx *kv.Txn) error {
		state, err := load[local](tx, tableLocal.of(l.self))
		state.Recovering = false
		return errors.Join(err, save(tx, tableLocal.of(l.self), state))
	})
	if err != nil {
		return err
	}
	defer l.work.Ring()
	return l.refresh(false, l.self)
}

// takeBack makes room for a segment of our own chain that comes from a peer. A backup may have caught its events in the
// outbox, which then leave it. Whatever else is in the outbox moves up behind the segment, so views read it again.
func (in *intake) takeBack(tx *kv.Txn, s *segment) error {
	state, err := load[local](tx, tableLocal.of(in.self))
	if err != nil {
		return err
	}
	same := 0
	for n := state.First; n < state.Next && same < len(s.lines); n++ {
		line, err := tx.Get(tableOutbox.at(in.self, n))
		if err != nil {
			return err
		}
		if !bytes.Equal(line, s.lines[same]) {
			break
		}
		same++
	}
	if err := in.dequeue(tx, same); err != nil {
		return err
	}
	tx.OnCommit(func() {
		in.mu.Lock()
		defer in.mu.Unlock()
		in.durable = s.head() // a peer has it
	})
	if same == len(s.lines) {
		return nil
	}
	in.swapped = true
	agreed := s.First - 1 + uint64(same)
	return moveCursors(tx, in.self, agreed, agreed)
}
