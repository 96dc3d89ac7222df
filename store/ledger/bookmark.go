package ledger

import (
	"longdrawer/store/id"
	"longdrawer/store/kv"
)

// intact is a cursor beyond every chain, so that any rewriting of the chain moves it.
const intact = stale - 1

// Bookmark tells a view that reads with Events, and keeps its own place, when a chain was rewritten under it.
type Bookmark string

// Set starts watching m's chain. Call it before reading from there.
func (b Bookmark) Set(tx *kv.Txn, m id.Machine) error {
	return save(tx, cursorKey(m, string(b)), intact)
}

// Rewind is what has become of a chain since Set.
type Rewind struct {
	Happened  bool   // also true if Set was never called
	Withdrawn bool   // events no longer count, so the view must be rebuilt
	To        uint64 // otherwise, events after this position were renumbered
}

// Check reports what has become of m's chain.
func (b Bookmark) Check(tx *kv.Txn, m id.Machine) (Rewind, error) {
	at, err := load[uint64](tx, cursorKey(m, string(b)))
	return Rewind{Happened: at != intact, Withdrawn: at == stale, To: at}, err
}
