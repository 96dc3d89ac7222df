package ledger

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"slices"

	"longdrawer/store/id"
	"longdrawer/store/kv"
)

const (
	maxAhead    = 1 << 16 // how far beyond its chain's head a segment may wait
	maxVariants = 8       // how many different segments may wait at one sequence number
	intakeSize  = 256 << 10
)

// ErrTooEarly reports a segment too far ahead of its chain to be kept. It can be offered again later.
var ErrTooEarly = errors.New("segment is too far ahead of its chain")

// Receive verifies and stores segments of any machines, in any order, and ignores those already held. One that comes
// before its predecessor waits. One that contradicts its chain is recorded as a fork, and never applied. A refused
// segment changes nothing and does not stop the others; the first refusal is returned.
func (l *Ledger) Receive(raws ...[]byte) error {
	var refusal error
	for len(raws) > 0 {
		in := l.newIntake()
		for size := 0; len(raws) > 0 && size < intakeSize; raws = raws[1:] {
			s, err := parseSegment(bytes.Clone(raws[0]))
			if err != nil {
				in.refuse(err)
				continue
			}
			in.queue, size = append(in.queue, s), size+len(s.raw)+len(s.lines)*128
		}
		if err := in.run(); err != nil {
			return fmt.Errorf("store segments: %w", err)
		}
		if refusal == nil {
			refusal = in.refusal
		}
	}
	return refusal
}

// intake is one batch of segments on their way in.
type intake struct {
	*Ledger
	queue   []*segment
	touched map[id.Machine]bool // chains that changed; true if segments may be waiting there
	kinds   map[string]struct{} // of the events that were attached
	swapped bool                // events were withdrawn or renumbered: every view must look
	refusal error
}

func (l *Ledger) newIntake() *intake {
	return &intake{Ledger: l, touched: map[id.Machine]bool{}, kinds: map[string]struct{}{}}
}

func (in *intake) refuse(err error) {
	if in.refusal == nil {
		in.refusal = err
	}
}

func (in *intake) run() error {
	in.writing.Lock()
	defer in.writing.Unlock()
	var err error
	for len(in.queue) > 0 && err == nil {
		err = in.db.Update(func(tx *kv.Txn) error {
			for len(in.queue) > 0 && !tx.Full() {
				s := in.queue[0]
				in.queue = in.queue[1:]
				if err := in.take(tx, s); err != nil {
					return err
				}
			}
			return nil
		})
	}
	return errors.Join(err, in.finish())
}

// finish tells memory, and then everyone else, what has changed.
func (in *intake) finish() error {
	if len(in.touched) == 0 {
		return nil
	}
	for m, waiting := range in.touched {
		before := in.chain(m)
		if err := in.refresh(waiting, m); err != nil {
			return err
		}
		if fork := in.chain(m).fork; fork != nil && before.fork == nil {
			in.log.Error("two machines share one identity", "machine", fork.Name, "segment", fork.Seq)
		}
	}
	if in.swapped {
		in.kinds = nil
	}
	defer in.announce(in.kinds)
	return in.endRecovery()
}

func (in *intake) touch(m id.Machine, waiting bool) { in.touched[m] = in.touched[m] || waiting }

func (in *intake) take(tx *kv.Txn, s *segment) error {
	head, err1 := load[Head](tx, tableHead.of(s.Machine))
	disowned, err2 := tx.Has(tableDisowned.variant(s.Machine, s.Seq, s.hash))
	if err := errors.Join(err1, err2); err != nil || disowned || s.Seq > in.cutOff(s.Machine) {
		return err
	}
	if s.follows(head) {
		return in.attach(tx, s)
	}
	if s.Seq <= head.Seq {
		held, err := load[Head](tx, tableIndex.at(s.Machine, s.Seq))
		if err != nil {
			return err
		}
		if held == s.head() {
			return in.mend(tx, s)
		}
	}
	if s.Seq > head.Seq+maxAhead {
		in.refuse(fmt.Errorf("%w: %d of machine %s, which is at %d", ErrTooEarly, s.Seq, s.Machine.Short(), head.Seq))
		return nil
	}
	return in.park(tx, s)
}

// attach extends a chain, and queues the segments that were waiting for this one.
func (in *intake) attach(tx *kv.Txn, s *segment) error {
	if s.Machine == in.self {
		if err := in.takeBack(tx, s); err != nil {
			return err
		}
	}
	if err := errors.Join(extend(tx, s), in.observe(tx, s)); err != nil {
		return err
	}
	in.cache.Add(s.hash, s)
	in.touch(s.Machine, false)
	for _, e := range s.entries {
		in.kinds[e.Kind] = struct{}{}
		if e.Kind == kindDisown {
			if err := in.disown(tx, e); err != nil {
				return err
			}
		}
	}
	if !in.touched[s.Machine] && !in.chain(s.Machine).waiting {
		return nil
	}
	return errors.Join(tx.Delete(tableWaiting.variant(s.Machine, s.Seq, s.hash)), in.requeue(tx, s.Machine, s.Seq+1))
}

func (in *intake) observe(tx *kv.Txn, s *segment) error {
	state, err := load[local](tx, tableLocal.of(in.self))
	if err != nil {
		return err
	}
	now := in.now()
	for _, e := range s.entries {
		if s.Machine == in.self {
			state.Clock = max(state.Clock, e.Clock)
		}
		state.Clock = state.Clock.observe(e.Clock, now)
	}
	return save(tx, tableLocal.of(in.self), state)
}

// requeue gives the segments that wait at seq another try. They stay stored until they attach.
func (in *intake) requeue(tx *kv.Txn, m id.Machine, seq uint64) error {
	waiting, err := variants(tx, tableWaiting.at(m, seq))
	if err != nil {
		return err
	}
	for _, v := range waiting {
		key := tableWaiting.variant(m, seq, v.hash)
		s, err := loadWaiting(tx, key)
		if errors.Is(err, ErrDamaged) {
			err = tx.Delete(key) // Lacks asks for it again
		} else if err == nil {
			in.queue = append(in.queue, s)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func loadWaiting(tx *kv.Txn, key []byte) (*segment, error) {
	raw, err := tx.Get(key)
	if err != nil {
		return nil, err
	}
	s, err := parseSegment(raw)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	return s, nil
}

func (in *intake) park(tx *kv.Txn, s *segment) error {
	rivals, err := variants(tx, tableWaiting.at(s.Machine, s.Seq))
	if err != nil || len(rivals) >= maxVariants || slices.Contains(rivals, variant{s.Seq, s.hash}) {
		return err
	}
	in.touch(s.Machine, true)
	return tx.Set(tableWaiting.variant(s.Machine, s.Seq, s.hash), s.raw)
}

// mend overwrites the stored copy of s if that was found damaged.
func (in *intake) mend(tx *kv.Txn, s *segment) error {
	span := Span{Machine: s.Machine, From: s.Seq, To: s.Seq}
	in.mu.Lock()
	_, damaged := in.damaged[span]
	delete(in.damaged, span)
	in.mu.Unlock()
	if !damaged {
		return nil
	}
	in.touch(s.Machine, false)
	in.swapped = true
	return tx.Set(tableSegment.at(s.Machine, s.Seq), s.raw)
}

// announce wakes the followers of these kinds (nil: all of them), and whoever watches the heads.
func (l *Ledger) announce(kinds map[string]struct{}) {
	l.mu.Lock()
	for _, f := range l.followers {
		if kinds == nil {
			f.urgent.Ring()
		}
		for kind := range kinds {
			f.notice(kind)
		}
	}
	l.mu.Unlock()
	l.work.Ring()
	l.sealed.Ring()
	l.changed.Ring()
}

// machines lists every machine of which something is held, in a fixed order.
func (l *Ledger) machines() []id.Machine {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.SortedFunc(maps.Keys(l.chains), id.Machine.Compare)
}
