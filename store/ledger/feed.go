package ledger

import (
	"context"
	"errors"
	"slices"
	"strings"

	"longdrawer/store/id"
	"longdrawer/store/kv"
)

// applyEvents limits one transaction, so that local writes get their turn.
const applyEvents = 256

// applyAll takes the machines in turns, so that one long chain does not keep a small change waiting.
func (f *Follower) applyAll(ctx context.Context) error {
	for ctx.Err() == nil {
		behind, err := f.behind()
		if err != nil || len(behind) == 0 {
			return err
		}
		for _, m := range behind {
			if err := f.l.db.Update(func(tx *kv.Txn) error { return f.applySome(tx, m) }); err != nil {
				return err
			}
		}
	}
	return ctx.Err()
}

// behind lists the machines that have events for the view. It parses their next segment into the cache on the way,
// which keeps that work out of the write transaction.
func (f *Follower) behind() (machines []id.Machine, err error) {
	all := f.l.machines()
	err = f.l.db.View(func(tx *kv.Txn) error {
		for _, m := range all {
			r, cursor, err := f.position(tx, m)
			if err == nil && cursor < r.sealed.Events {
				err = f.prefetch(tx, r, cursor)
			}
			if err != nil {
				return err
			}
			if cursor < r.count() {
				machines = append(machines, m)
			}
		}
		return nil
	})
	return machines, err
}

func (f *Follower) prefetch(tx *kv.Txn, r extent, cursor uint64) error {
	seq, err := locate(tx, r.machine, r.sealed.Seq, cursor+1)
	if err == nil && f.needs(tx, r.machine, seq) {
		_, err = f.l.segment(tx, r.machine, seq)
	}
	return err
}

// needs says whether a segment may hold an event for the view.
func (f *Follower) needs(tx *kv.Txn, m id.Machine, seq uint64) bool {
	kinds, err := tx.Get(tableKinds.at(m, seq))
	return err != nil || slices.ContainsFunc(strings.Fields(string(kinds)), f.wants)
}

// skip moves a cursor past the segments that hold nothing for the view, without opening them.
func (f *Follower) skip(tx *kv.Txn, r extent, cursor uint64) (uint64, error) {
	if cursor >= r.sealed.Events {
		return cursor, nil
	}
	first, err := locate(tx, r.machine, r.sealed.Seq, cursor+1)
	seq := first
	for err == nil && seq <= r.sealed.Seq && seq < first+applyEvents && !f.needs(tx, r.machine, seq) {
		seq++
	}
	if seq == first {
		return cursor, err
	}
	passed, err := load[Head](tx, tableIndex.at(r.machine, seq-1))
	return passed.Events, err
}

func (f *Follower) position(tx *kv.Txn, m id.Machine) (extent, uint64, error) {
	r, err1 := f.l.reach(tx, m, f.view.Unfiltered)
	cursor, err2 := load[uint64](tx, f.cursorKey(m))
	err := errors.Join(err1, err2)
	if err == nil && cursor > r.count() {
		err = errStale
	}
	return r, cursor, err
}

func (f *Follower) applySome(tx *kv.Txn, m id.Machine) error {
	r, cursor, err := f.position(tx, m)
	for end := min(r.count(), cursor+applyEvents); err == nil && cursor < end && !tx.Full(); {
		if cursor, err = f.skip(tx, r, cursor); err == nil && cursor < end {
			cursor, err = f.applyBatch(tx, r, cursor, end)
		}
	}
	if err != nil {
		return err
	}
	return save(tx, f.cursorKey(m), cursor)
}

// applyBatch goes as far as the end of a segment, and returns the new cursor.
func (f *Follower) applyBatch(tx *kv.Txn, r extent, cursor, end uint64) (uint64, error) {
	batch, err := f.l.read(tx, r, cursor)
	for ; err == nil && len(batch) > 0 && cursor < end && !tx.Full(); batch = batch[1:] {
		if cursor++; f.wants(batch[0].Kind) {
			err = f.view.Apply(tx, batch[0])
		}
	}
	return cursor, err
}
