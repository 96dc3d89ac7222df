package kv

import "sync/atomic"

// view is the whole database as a stack: this generation, the one on its way into Badger, and Badger as it was before.
type view struct {
	active, frozen *layer
	base           baseReader
	users          atomic.Int64 // the engine is one, while this is its current view
}

func (v *view) leave() {
	if v.users.Add(-1) == 0 {
		v.base.close()
	}
}

const usualChanges = 8

// diskTxn writes straight into the active layer, at a moment that no reader has reached.
type diskTxn struct {
	*view
	disk    *disk
	moment  uint64
	touched []*cell
}

func (t *diskTxn) get(key []byte) ([]byte, error) {
	val, found := t.active.get(key, t.moment)
	if !found {
		val, found = t.frozen.get(key, newest)
	}
	switch {
	case !found:
		return t.base.get(key)
	case val == nil:
		return nil, ErrNotFound
	}
	return val, nil
}

func (t *diskTxn) put(key, val []byte, isNew bool) {
	if first := t.active.put(key, val, t.moment, isNew); first != nil {
		if t.touched == nil {
			t.touched = make([]*cell, 0, usualChanges)
		}
		t.touched = append(t.touched, first)
	}
}

func (t *diskTxn) scan(prefix, from []byte, fn func(key, val []byte) (bool, error)) error {
	recent := overlay(
		sorted(t.active.collect(nil, string(prefix), string(from), t.moment)),
		sorted(t.frozen.collect(nil, string(prefix), string(from), newest)))
	var key []byte
	more := true
	takeRecent := func() (err error) {
		c := recent[0]
		if recent, key = recent[1:], append(key[:0], c.key...); c.val != nil {
			more, err = fn(key, c.val)
		}
		return err
	}
	err := t.base.scan(prefix, from, func(baseKey, val []byte) (_ bool, err error) {
		for len(recent) > 0 && recent[0].key <= string(baseKey) {
			hides := recent[0].key == string(baseKey)
			if err := takeRecent(); err != nil || !more || hides {
				return more, err
			}
		}
		more, err = fn(baseKey, val)
		return more, err
	})
	for err == nil && more && len(recent) > 0 {
		err = takeRecent()
	}
	return err
}

func (t *diskTxn) commit() error {
	changes := make([]change, 0, usualChanges)
	for _, c := range t.touched {
		changes = append(changes, change{c.key, c.val})
	}
	if err := t.disk.record(changes, t.moment); err != nil {
		return err
	}
	t.touched = nil
	return nil
}

func (t *diskTxn) discard() {
	if len(t.touched) > 0 {
		t.active.undo(t.touched)
	}
	t.leave()
}
