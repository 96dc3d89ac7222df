// Package kv is the ordered, transactional database under every other part of the store.
//
// The first byte of a key names its owner: docs/formats/store.md has the table.
package kv

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"syscall"
)

const (
	// MaxValue is the size of the largest value. It keeps every value out of Badger's value log.
	MaxValue = 512 << 10
	maxKey   = 32 << 10
)

var (
	// ErrNotFound reports a key that has no value.
	ErrNotFound = errors.New("key not found")
	// ErrTooBig reports a value over MaxValue, or a transaction that went on long after Full.
	ErrTooBig = errors.New("too big for one transaction")
	// ErrClosed reports use after Close.
	ErrClosed = errors.New("the store is closed")
	// ErrLocked reports that another process has the database open.
	ErrLocked = errors.New("the store is in use by another process")
	// ErrDamaged reports database files that cannot be read.
	ErrDamaged = errors.New("the database is damaged")
	// ErrNoSpace reports a write refused for lack of disk. It wraps ENOSPC.
	ErrNoSpace = fmt.Errorf("the disk that holds the store is full: %w", syscall.ENOSPC)

	errReadOnly = errors.New("write in a read-only transaction")
	errBadKey   = errors.New("a key must start with a letter and be at most 32 KiB long")
	errScanning = errors.New("checkpoint inside a scan")
)

// engine is what Badger and the in-memory database have in common. DB serialises its writers.
type engine interface {
	begin(write bool) (snapshot, error)
	sync() error
	room() int64
	size() int64
	drain() error
	scrub() error
	verify() error
	close() error
}

// snapshot is one transaction of an engine.
type snapshot interface {
	// get returns a value that never changes.
	get(key []byte) ([]byte, error)
	// put keeps val, and deletes the key if that is nil. With isNew, the key is known to have no value.
	put(key, val []byte, isNew bool)
	scan(prefix, from []byte, fn func(key, val []byte) (bool, error)) error
	commit() error
	discard()
}

// DB is safe for concurrent use. Readers never wait for a writer, and may run inside one.
type DB struct {
	engine  engine
	users   users
	writing sync.Mutex
	commits atomic.Uint64

	mu       sync.Mutex
	barriers []func() error
}

// View runs fn on a snapshot.
func (db *DB) View(fn func(*Txn) error) error {
	if !db.users.enter() {
		return ErrClosed
	}
	defer db.users.leave()
	readers := db.users.joinReaders()
	defer readers.Done()
	snap, err := db.engine.begin(false)
	if err != nil {
		return err
	}
	defer snap.discard()
	return fn(&Txn{snap: snap})
}

// Update runs fn, alone among writers, and commits all its writes or none. A commit survives a kill, and after Sync
// a power cut. A full disk is reported as ErrNoSpace before fn runs. Updates do not nest.
func (db *DB) Update(fn func(*Txn) error) error {
	return db.exclusive(func() error {
		snap, err := db.engine.begin(true)
		if err != nil {
			return err
		}
		tx := &Txn{db: db, snap: snap}
		defer func() { tx.snap.discard() }()
		if err := fn(tx); err != nil {
			return err
		}
		return tx.commit()
	})
}

func (db *DB) exclusive(fn func() error) error {
	if !db.users.enter() {
		return ErrClosed
	}
	defer db.users.leave()
	db.writing.Lock()
	defer db.writing.Unlock()
	return fn()
}

// Get returns a copy of the committed value of key, or ErrNotFound.
func (db *DB) Get(key []byte) (val []byte, err error) {
	err = db.View(func(tx *Txn) error {
		val, err = tx.Get(key)
		return err
	})
	return val, err
}

// Commits counts the transactions that have written since Open, so that a caller can tell when nothing has changed.
func (db *DB) Commits() uint64 { return db.commits.Load() }

// Room is the free disk that the database needs in order to go on writing: 26 MiB when small, and at most 82.
func (db *DB) Room() int64 { return db.engine.room() }

// Size is the disk that the database's tables take, dead values included.
func (db *DB) Size() int64 { return db.engine.size() }

// BeforeSync adds a step that Sync takes first, for files that the database refers to.
func (db *DB) BeforeSync(barrier func() error) {
	db.mu.Lock()
	defer db.mu.Unlock()
	db.barriers = append(db.barriers, barrier)
}

// Sync returns once every earlier commit, and the files that it refers to, would survive a power cut. Concurrent
// callers share one flush, writers carry on meanwhile, and with nothing new it costs nothing.
func (db *DB) Sync() error {
	db.mu.Lock()
	barriers := db.barriers
	db.mu.Unlock()
	for _, barrier := range barriers {
		if err := barrier(); err != nil {
			return err
		}
	}
	return db.SyncCommits()
}

// SyncCommits is Sync without those files, which a large transfer keeps busy.
func (db *DB) SyncCommits() error {
	if !db.users.enter() {
		return ErrClosed
	}
	defer db.users.leave()
	return db.engine.sync()
}

// DropPrefix deletes every key that starts with prefix, in key order, over as many transactions as it takes.
func (db *DB) DropPrefix(prefix []byte) error {
	var from []byte
	for more := true; more; {
		more = false
		err := db.Update(func(tx *Txn) error {
			return tx.Scan(prefix, from, func(key, _ []byte) (bool, error) {
				if more = tx.Full(); more {
					from = append([]byte(nil), key...)
					return false, nil
				}
				return true, tx.Delete(key)
			})
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// Scrub rewrites the database's files without the values that were deleted or replaced. Writers wait for it.
func (db *DB) Scrub() error {
	if err := db.exclusive(db.engine.drain); err != nil {
		return err
	}
	db.users.awaitReaders() // a value is kept for as long as a snapshot can see it
	return db.exclusive(db.engine.scrub)
}

// Verify checks the database's files against their checksums, and reports ErrDamaged.
func (db *DB) Verify() error {
	if !db.users.enter() {
		return ErrClosed
	}
	defer db.users.leave()
	return db.engine.verify()
}

// Close waits for running transactions, syncs, and releases the folder. Closing twice is harmless.
func (db *DB) Close() error {
	err := db.Sync()
	if !db.users.drain() {
		return nil
	}
	return errors.Join(err, db.engine.close())
}
