package kv

import (
	"bytes"
	"fmt"
)

const (
	// entryCost bounds what an entry takes in a memtable beyond its key and value.
	entryCost = 128
	// maxTxnCost is where Badger ends a transaction.
	maxTxnCost = memTableSize * 15 / 100
)

// Txn is a transaction. It sees its own writes, is for one goroutine, and ends when its function returns.
type Txn struct {
	db    *DB // nil if read-only
	snap  snapshot
	scans int
	cost  int
	after []func()
}

// Get returns a copy of the value of key, or ErrNotFound.
func (tx *Txn) Get(key []byte) ([]byte, error) { return tx.snap.get(key) }

// Set gives key a value of at most MaxValue bytes. It copies both.
func (tx *Txn) Set(key, val []byte) error {
	if len(val) > MaxValue {
		return fmt.Errorf("%w: a value of %d bytes, where the limit is %d", ErrTooBig, len(val), MaxValue)
	}
	if err := tx.spend(len(key) + len(val)); err != nil {
		return err
	}
	both := append(append(make([]byte, 0, len(key)+len(val)), key...), val...)
	return tx.snap.set(both[:len(key):len(key)], both[len(key):])
}

// Delete removes key, if it is there.
func (tx *Txn) Delete(key []byte) error {
	if err := tx.spend(len(key)); err != nil {
		return err
	}
	return tx.snap.delete(bytes.Clone(key))
}

func (tx *Txn) spend(size int) error {
	if tx.db == nil {
		return errReadOnly
	}
	if tx.cost+size+entryCost > maxTxnCost {
		return ErrTooBig
	}
	tx.cost += size + entryCost
	return nil
}

// Scan visits in order the keys that start with prefix and are not below from, which is a whole key or nil. The
// slices are valid only during the call. fn may write, and the scan does not see those writes.
//
// Starting a scan sorts the transaction's writes so far, so in a large Update prefer Get.
func (tx *Txn) Scan(prefix, from []byte, fn func(key, val []byte) (more bool, err error)) error {
	if bytes.Compare(from, prefix) < 0 {
		from = prefix
	}
	tx.scans++
	defer func() { tx.scans-- }()
	return tx.snap.scan(prefix, from, fn)
}

// OnCommit runs fn if the Update commits, before the next Update starts. fn must not call Update.
func (tx *Txn) OnCommit(fn func()) { tx.after = append(tx.after, fn) }

// Full reports that half the size limit is used, so it is time to commit. There is still room for a MaxValue.
func (tx *Txn) Full() bool { return tx.cost >= maxTxnCost/2 }

// Checkpoint commits what has been written and carries on, with no other writer in between. It is for work too large
// to be atomic, and may not be called inside Scan.
func (tx *Txn) Checkpoint() error {
	switch {
	case tx.db == nil:
		return errReadOnly
	case tx.scans > 0:
		return errScanning
	}
	if err := tx.commit(); err != nil {
		return err
	}
	next, err := tx.db.engine.begin(true)
	if err != nil {
		return err
	}
	tx.snap.discard()
	tx.snap = next
	return nil
}

func (tx *Txn) commit() error {
	if tx.cost > 0 {
		if err := tx.snap.commit(tx.cost); err != nil {
			return err
		}
		tx.db.commits.Add(1)
	}
	for _, after := range tx.after {
		after()
	}
	tx.cost, tx.after = 0, nil
	return nil
}
