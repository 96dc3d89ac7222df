package tree

import (
	"errors"
	"maps"
	"path"
	"slices"

	"longdrawer/store/id"
	"longdrawer/store/kv"
	"longdrawer/store/ledger"
)

// ErrUnsettled reports that events are waiting, so that the tree is not yet what the ledger says.
var ErrUnsettled = errors.New("some changes are still being applied")

// Audit derives the model again in scratch, an empty database, and returns the paths at which this tree differs from
// it. It works on a snapshot and holds no lock.
func (t *Tree) Audit(scratch *kv.DB) (paths []string, err error) {
	err = t.opts.DB.View(func(tx *kv.Txn) error {
		held, derived := &Tree{opts: t.opts, tx: tx}, &Tree{opts: t.opts}
		derived.opts.DB = scratch
		held.tables, derived.tables = newTables(held), newTables(derived)
		return guarded(func() error {
			if err := derived.deriveAsFarAs(held); err != nil {
				return err
			}
			paths = held.differences(derived)
			return nil
		})
	})
	return paths, err
}

func (t *Tree) deriveAsFarAs(held *Tree) error {
	counts := t.opts.Ledger.Counts()
	waiting := held.heads.get(only{}).Unsettled
	held.parked.all(func(Placed, *ledger.Entry) { waiting = true })
	held.cursors.all(func(m id.Machine, n *uint64) {
		waiting = waiting || *n != counts[m]
		delete(counts, m)
	})
	if waiting || slices.ContainsFunc(slices.Collect(maps.Values(counts)), func(n uint64) bool { return n > 0 }) {
		return ErrUnsettled
	}
	t.load()
	err := t.transact(func() error { t.dirs.put(rootDir, &dir{Known: true}); return nil })
	held.cursors.all(func(m id.Machine, n *uint64) { err = errors.Join(err, t.replayChain(m, *n)) })
	return err
}

// differences compares the model with another, and the shown files with the model.
func (t *Tree) differences(other *Tree) []string {
	found := map[string]bool{}
	compare := func(at Slot, _ *slot) {
		if !t.slot(at).agrees(other.slot(at)) {
			elems, _ := other.modelPath(at.Dir)
			found[path.Join(append(elems, string(at.Name))...)] = true
		}
	}
	t.slots.all(func(at Slot, s *slot) {
		compare(at, s)
		if shown := (place{t.dir(at.Dir).Ino, string(at.Name)}); s.Occupied && shown.Parent != 0 && t.entries.get(shown) == nil {
			found[t.pathOf(shown)] = true
		}
	})
	other.slots.all(compare)
	t.entries.all(func(at place, e *entry) {
		n := t.node(e.Ino)
		if n == nil {
			found[t.pathOf(at)] = true
		} else if e.State == shared && len(e.Shows) > 0 {
			if v := t.version(e.Shows[0]); v == nil || !v.sameBytes(n.file()) {
				found[t.pathOf(at)] = true
			}
		}
	})
	return slices.Sorted(maps.Keys(found))
}

// agrees ignores order, and what only this machine knows.
func (s *slot) agrees(o *slot) bool {
	differs := func(v version) bool {
		i := o.find(v.ID)
		return i < 0 || !v.sameBytes(o.Versions[i].File) || !v.equal(o.Versions[i].Meta)
	}
	return len(s.Versions) == len(o.Versions) && !slices.ContainsFunc(s.Versions, differs) &&
		len(s.Dirs) == len(o.Dirs) && !slices.ContainsFunc(s.Dirs, func(d id.Dir) bool { return !slices.Contains(o.Dirs, d) })
}
