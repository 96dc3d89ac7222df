package kv

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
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
func (tx *Txn) Get(key []byte) ([]byte, error) {
	val, err := tx.Peek(key)
	return bytes.Clone(val), err
}

// Peek is Get without the copy. The value stays valid, and must not be changed.
func (tx *Txn) Peek(key []byte) ([]byte, error) {
	val, err := tx.snap.get(key)
	return slices.Clip(val), err
}

// Has reports whether key has a value.
func (tx *Txn) Has(key []byte) (bool, error) {
	_, err := tx.Peek(key)
	if errors.Is(err, ErrNotFound) {
		return false, nil
	}
	return err == nil, err
}

// Set gives key a value of at most MaxValue bytes. It copies both.
func (tx *Txn) Set(key, val []byte) error { return tx.Give(key, append([]byte{}, val...)) }

// Give is Set that keeps val, which must not be nil, or be changed afterwards.
func (tx *Txn) Give(key, val []byte) error { return tx.put(key, val, false) }

// Insert is Give for a key that is certain to have no value. If it is deleted soon after, Badger never hears of it.
func (tx *Txn) Insert(key, val []byte) error { return tx.put(key, val, true) }

// Delete removes key, if it is there.
func (tx *Txn) Delete(key []byte) error { return tx.put(key, nil, false) }

func (tx *Txn) put(key, val []byte, isNew bool) error {
	size := len(key) + len(val) + entryCost
	switch {
	case tx.db == nil:
		return errReadOnly
	case len(key) == 0 || key[0] < 'A' || len(key) > maxKey: // Badger would refuse some, long after the commit
		return errBadKey
	case len(val) > MaxValue:
		return fmt.Errorf("%w: a value of %d bytes, where the limit is %d", ErrTooBig, len(val), MaxValue)
	case tx.cost+size > maxTxnCost:
		return ErrTooBig
	}
	tx.cost += size
	tx.snap.put(key, val, isNew)
	return nil
}

// Scan visits in order the keys that start with prefix and are not below from, which is a whole key or nil. The
// slices are valid only during the call. fn may write, and the scan does not see those writes.
//
// Starting a scan sorts the recent writes in its range, so for one key prefer Get.
func (tx *Txn) Scan(prefix, from []byte, fn func(key, val []byte) (more bool, err error)) error {
	if bytes.Compare(from, prefix) < 0 {
		from = prefix
	}
	if len(from) == 0 || from[0] < 'A' { // past the engine's own keys
		from = []byte{'A'}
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
		if err := tx.snap.commit(); err != nil {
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
