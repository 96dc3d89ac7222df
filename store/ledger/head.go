package ledger

import (
	"longdrawer/store/id"
	"longdrawer/store/kv"
)

// HeadAt is where m's chain stood after segment seq. It is the zero Head if the chain is shorter.
func (l *Ledger) HeadAt(m id.Machine, seq uint64) (head Head, err error) {
	err = l.db.View(func(tx *kv.Txn) (err error) {
		head, err = heldAt(tx, m, seq)
		return err
	})
	return head, err
}
