package tree

import (
	"encoding/json"
	"errors"
	"math"

	"longdrawer/store/kv"
	"longdrawer/store/ledger"
)

// failure carries a database error up to view or transact, so that the rules in between read as rules.
type failure struct{ err error }

func must(err error) {
	if err != nil {
		panic(failure{err})
	}
}

func guarded(fn func() error) (err error) {
	defer func() {
		switch p := recover().(type) {
		case nil:
		case failure:
			err = p.err
		default:
			panic(p)
		}
	}()
	return fn()
}

// view runs fn, which only reads.
func (t *Tree) view(fn func() error) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	return guarded(fn)
}

// update runs fn as one change. fn must refuse, if it is going to, before it alters anything.
func (t *Tree) update(fn func() error) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.change(fn)
}

// change is update for a caller that holds the lock.
func (t *Tree) change(fn func() error) error {
	if err := t.endBurst(); err != nil {
		return err
	}
	return t.overtake(fn)
}

// overtake is change for one that does not depend on the events that a burst has put off.
func (t *Tree) overtake(fn func() error) error {
	return t.transact(func() error {
		if err := fn(); err != nil {
			return err
		}
		t.settle()
		t.head.Unsettled = false
		return nil
	})
}

func (t *Tree) transact(fn func() error) error {
	t.wrote = false
	err := t.opts.DB.Update(func(tx *kv.Txn) error {
		t.tx = tx
		defer func() { t.tx = nil }()
		return guarded(func() error {
			if err := fn(); err != nil {
				return err
			}
			t.saveHead()
			return nil
		})
	})
	if err != nil && t.wrote {
		t.forget()
		return errors.Join(err, guarded(func() error { t.load(); return nil }))
	}
	if err == nil {
		t.committed()
	}
	return err
}

func (t *Tree) committed() {
	t.activity.Add(1)
	if t.filter.stale {
		t.readRules()
	}
	if len(t.changes) > 0 {
		for _, fn := range t.watchers {
			fn(t.changes)
		}
		t.changes = nil
	}
	was := t.hungry
	if t.hungry = t.inbox.hungry(); was || t.hungry {
		t.wanting.Ring()
	}
	t.changed.Ring()
}

func (t *Tree) saveHead() {
	if old := t.heads.get(only{}); old == nil || *old != t.head {
		t.heads.put(only{}, new(t.head))
	}
}

// breathe lets a change that is too large for one transaction go on in another.
func (t *Tree) breathe() {
	if t.tx.Full() {
		t.head.Unsettled = true
		t.saveHead()
		must(t.tx.Checkpoint())
	}
}

// emit appends a local event to the ledger, and applies it to the model.
func (t *Tree) emit(e *Event) {
	t.wrote = true
	e.After = min(t.head.Order, math.MaxInt64-1) + 1
	body, err := json.Marshal(e)
	must(err)
	var entry ledger.Entry
	entry, err = t.opts.Ledger.Append(t.tx, e.Kind, body)
	must(err)
	t.apply(&arrival{entry: entry, event: e, whole: true, local: true})
	t.wroteOwn(entry)
}
