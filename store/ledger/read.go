package ledger

import (
	"errors"
	"fmt"

	"longdrawer/store/id"
	"longdrawer/store/kv"
)

// ErrNoSegment reports a segment beyond Heads.
var ErrNoSegment = errors.New("no such segment")

// Segment returns a verified segment as it travels. The result is shared: do not change it.
func (l *Ledger) Segment(m id.Machine, seq uint64) (raw []byte, err error) {
	l.mu.Lock()
	offered := l.offered(m)
	l.mu.Unlock()
	if seq == 0 || seq > offered.Seq {
		return nil, fmt.Errorf("%w: %d of machine %s", ErrNoSegment, seq, m.Short())
	}
	err = l.db.View(func(tx *kv.Txn) error {
		s, err := l.segment(tx, m, seq)
		if err == nil {
			raw = s.raw
		}
		return err
	})
	return raw, err
}

func (l *Ledger) segment(tx *kv.Txn, m id.Machine, seq uint64) (*segment, error) {
	at, err := load[Head](tx, tableIndex.at(m, seq))
	if err != nil {
		return nil, err
	}
	if s, ok := l.cache.Get(at.Hash); ok {
		return s, nil
	}
	s, err := l.readSegment(tx, m, seq, at)
	if err == nil {
		l.cache.Add(s.hash, s)
	}
	return s, err
}

// readSegment verifies a segment from the disk. One that fails is noted, so that Lacks asks peers for it.
func (l *Ledger) readSegment(tx *kv.Txn, m id.Machine, seq uint64, want Head) (*segment, error) {
	raw, err := tx.Peek(tableSegment.at(m, seq))
	if err != nil && !errors.Is(err, kv.ErrNotFound) {
		return nil, err
	}
	if s, err := parseSegment(raw); err == nil && s.head() == want {
		return s, nil
	}
	l.mu.Lock()
	l.damaged[Span{Machine: m, From: seq, To: seq}] = struct{}{}
	l.mu.Unlock()
	return nil, fmt.Errorf("segment %d of machine %s: %w", seq, m.Short(), ErrDamaged)
}

// Events calls fn for m's events from position after+1, as far as Counts. fn runs outside any transaction.
func (l *Ledger) Events(m id.Machine, after uint64, fn func(Entry) (more bool, err error)) error {
	for {
		var batch []Entry
		err := l.db.View(func(tx *kv.Txn) error {
			r, err := l.reach(tx, m, false)
			if err == nil {
				batch, err = l.read(tx, r, after)
			}
			return err
		})
		if err != nil || len(batch) == 0 {
			return err
		}
		for _, e := range batch {
			if more, err := fn(e); err != nil || !more {
				return err
			}
			after = e.N
		}
	}
}

// extent is how much of a machine's events a reader may see.
type extent struct {
	machine id.Machine
	sealed  Head
	outbox  local // zero but for this machine
}

func (r extent) count() uint64 { return r.sealed.Events + r.outbox.unsealed() }

func (l *Ledger) reach(tx *kv.Txn, m id.Machine, unfiltered bool) (r extent, err error) {
	r.machine = m
	if r.sealed, err = load[Head](tx, tableHead.of(m)); err != nil {
		return r, err
	}
	switch {
	case m == l.self:
		r.outbox, err = load[local](tx, tableLocal.of(m))
	case unfiltered:
	case l.currentPolicy().admits(m):
		r.sealed, err = l.allowedHead(tx, m, r.sealed)
	default:
		r.sealed = Head{}
	}
	return r, err
}

// read returns the next events after a position, at most a segment's worth; none at the end.
func (l *Ledger) read(tx *kv.Txn, r extent, after uint64) ([]Entry, error) {
	if after >= r.count() {
		return nil, nil
	}
	if after >= r.sealed.Events {
		return l.readUnsealed(tx, r, after)
	}
	seq, err := locate(tx, r.machine, r.sealed.Seq, after+1)
	if err != nil {
		return nil, err
	}
	s, err := l.segment(tx, r.machine, seq)
	if err != nil {
		return nil, err
	}
	if after+1 < s.First || after >= s.head().Events {
		return nil, ErrDamaged
	}
	return s.entries[after+1-s.First:], nil
}

func (l *Ledger) readUnsealed(tx *kv.Txn, r extent, after uint64) ([]Entry, error) {
	lines, err := l.readOutbox(tx, r.outbox.First+after-r.sealed.Events, r.outbox.Next)
	if err != nil {
		return nil, err
	}
	entries := make([]Entry, len(lines))
	for i, line := range lines {
		e, err := parseEvent(line)
		if err != nil {
			return nil, fmt.Errorf("%w: %w", ErrDamaged, err)
		}
		after++
		entries[i] = e.entry(l.self, l.name, after)
	}
	return entries, nil
}

// locate finds the segment that holds event n. It gallops back from the last, where nearly every reader is.
func locate(tx *kv.Txn, m id.Machine, last, n uint64) (uint64, error) {
	low, high := uint64(0), last // the answer is in (low, high]
	for step := uint64(1); high-low > 1; step = min(2*step, last) {
		probe := high - min(step, (high-low)/2)
		at, err := load[Head](tx, tableIndex.at(m, probe))
		if err != nil {
			return 0, err
		}
		if at.Events >= n {
			high = probe
		} else {
			low = probe
		}
	}
	return high, nil
}

// Verify reads every segment from the disk and checks its signature and its link to the one before. It returns how
// many there are and which are damaged. From then on Lacks asks peers for those, and Receive mends them.
func (l *Ledger) Verify() (segments uint64, damaged []Span, err error) {
	for _, m := range l.machines() {
		head := l.chain(m).head
		for seq := uint64(1); seq <= head.Seq; seq++ {
			err := l.db.View(func(tx *kv.Txn) error { return l.verifySegment(tx, m, seq) })
			if errors.Is(err, ErrDamaged) {
				damaged = append(damaged, Span{Machine: m, From: seq, To: seq})
			} else if err != nil {
				return 0, nil, err
			}
		}
		segments += head.Seq
	}
	return segments, damaged, nil
}

func (l *Ledger) verifySegment(tx *kv.Txn, m id.Machine, seq uint64) error {
	prev, err1 := load[Head](tx, tableIndex.at(m, seq-1))
	at, err2 := load[Head](tx, tableIndex.at(m, seq))
	if err := errors.Join(err1, err2); err != nil {
		return err
	}
	s, err := l.readSegment(tx, m, seq, at)
	if err == nil && !s.follows(prev) {
		return ErrDamaged
	}
	return err
}

// HeadAt is where m's chain stood after segment seq. It is the zero Head if the chain is shorter.
func (l *Ledger) HeadAt(m id.Machine, seq uint64) (head Head, err error) {
	err = l.db.View(func(tx *kv.Txn) (err error) {
		head, err = heldAt(tx, m, seq)
		return err
	})
	return head, err
}
