package kv

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"strings"
	"syscall"
	"time"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/options"
)

const memTableSize = 8 << 20

// base is Badger. It has one writer at a time.
type base struct {
	db         *badger.DB
	logs       *logs
	compactors *compactors
}

func openBase(dir string, log *slog.Logger) (b *base, err error) {
	b = &base{logs: &logs{dir: dir}}
	b.logs.tables = b.tables
	if err := b.logs.beforeOpen(); err != nil {
		return nil, err
	}
	if b.db, err = badger.Open(badgerOptions(dir, log)); err != nil {
		if errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.ENOSPC) {
			return nil, err
		}
		return nil, fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	if err := b.logs.afterOpen(); err != nil {
		return nil, errors.Join(err, b.db.Close())
	}
	b.compactors = watchCompactors(b.db)
	return b, nil
}

func badgerOptions(dir string, log *slog.Logger) badger.Options {
	opts := badger.DefaultOptions(dir)
	opts.TableSizeMultiplier = 1 // a compaction holds a dozen tables in memory, each twice over
	return opts.
		WithLogger(badgerLog{log}).
		WithBypassLockGuard(true). // lockFolder has taken the same lock
		WithDetectConflicts(false).
		WithMetricsEnabled(false).
		WithMemTableSize(memTableSize).
		WithNumMemtables(2).
		WithNumCompactors(2).
		WithNumLevelZeroTables(3).
		WithValueThreshold(MaxValue + 1).
		WithValueLogFileSize(1 << 20).
		// Content and segments are compressed already, and plain tables need no cache but the kernel's.
		WithCompression(options.None).
		WithBlockCacheSize(0).
		WithChecksumVerificationMode(options.OnBlockRead)
}

// write takes as many transactions as it needs.
func (b *base) write(changes []change) error {
	for len(changes) > 0 {
		n, cost := 0, 0
		for ; n < len(changes) && cost < maxTxnCost/2; n++ {
			cost += len(changes[n].key) + len(changes[n].val) + entryCost
		}
		if err := b.logs.admit(); err != nil {
			return err
		}
		if err := b.db.Update(func(txn *badger.Txn) error { return setAll(txn, changes[:n]) }); err != nil {
			return err
		}
		if b.logs.next != nil { // a rotation is near, or has just happened
			b.compactors.wake()
		}
		b.logs.wrote(cost + entryCost)
		changes = changes[n:]
	}
	return nil
}

func setAll(txn *badger.Txn, changes []change) (err error) {
	for i := 0; err == nil && i < len(changes); i++ {
		if c := changes[i]; c.val == nil {
			err = txn.Delete([]byte(c.key))
		} else {
			err = txn.Set([]byte(c.key), c.val)
		}
	}
	return err
}

// tend takes the ballast back once the disk has room for it again.
func (b *base) tend() {
	if !b.logs.ballast {
		b.logs.refillBallast()
	}
}

func (b *base) sync() error { return b.logs.sync() }
func (b *base) room() int64 { return b.logs.room.Load() }

func (b *base) tables() (size int64) {
	for _, level := range b.db.Levels() {
		size += level.Size
	}
	return size
}

// scrubKey exists only so that there is a prefix to drop, which is the one way to make Badger flush its memtable.
var scrubKey = []byte("\x00scrub")

func (b *base) scrub() error {
	if err := b.write([]change{{string(scrubKey), []byte{}}}); err != nil {
		return err
	}
	if err := b.logs.prepareRotation(); err != nil {
		return err
	}
	// Readers too wait for what follows, and it would wait for room.
	if err := b.logs.awaitCalm(b.room() - logSize); err != nil {
		return err
	}
	if tablesWaiting.Load() > 0 {
		return ErrNoSpace
	}
	return b.compactors.whileAwake(b.flatten)
}

func (b *base) flatten() error {
	err := b.db.DropPrefix(scrubKey)
	if b.logs.rotated() {
		err = errors.Join(err, b.logs.follow())
	}
	if err != nil {
		return err
	}
	defer b.logs.measure()
	return b.db.Flatten(1)
}

func (b *base) verify() error {
	if err := b.db.VerifyChecksum(); err != nil {
		return fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	return nil
}

// close leaves Badger open if there is no room for the table that closing writes. Its log is synced, and stays for the
// next Open.
func (b *base) close() (closed bool, err error) {
	b.compactors.close()
	if err := b.logs.makeRoom(logSize); errors.Is(err, ErrNoSpace) {
		return false, nil
	}
	done := make(chan error, 1)
	go func() { done <- errors.Join(b.db.Close(), b.logs.close()) }()
	for {
		select {
		case err := <-done:
			return true, err
		case <-time.After(2 * tableRetry):
			if tablesWaiting.Load() > 0 {
				return false, nil
			}
		}
	}
}

// baseReader is a snapshot. Badger keeps no state in a read-only transaction, so goroutines share one.
type baseReader struct{ txn *badger.Txn }

func (b *base) read() baseReader { return baseReader{b.db.NewTransaction(false)} }

func (r baseReader) close() { r.txn.Discard() }

func (r baseReader) get(key []byte) ([]byte, error) {
	item, err := r.txn.Get(key)
	if errors.Is(err, badger.ErrKeyNotFound) {
		return nil, ErrNotFound
	} else if err != nil {
		return nil, err
	}
	return item.ValueCopy(nil)
}

func (r baseReader) scan(prefix, from []byte, fn func(key, val []byte) (bool, error)) error {
	it := r.txn.NewIterator(badger.IteratorOptions{Prefix: prefix})
	defer it.Close()
	more := true
	visit := func(val []byte) (err error) {
		more, err = fn(it.Item().Key(), val)
		return err
	}
	for it.Seek(from); it.Valid(); it.Next() {
		if err := it.Item().Value(visit); err != nil || !more {
			return err
		}
	}
	return nil
}

// badgerLog passes on Badger's complaints and drops its chatter.
type badgerLog struct{ log *slog.Logger }

func (l badgerLog) Errorf(format string, args ...any) {
	l.log.Error("database", "detail", strings.TrimSpace(fmt.Sprintf(format, args...)))
}

func (l badgerLog) Warningf(format string, args ...any) {
	l.log.Debug("database", "detail", strings.TrimSpace(fmt.Sprintf(format, args...)))
}

func (badgerLog) Infof(string, ...any)  {}
func (badgerLog) Debugf(string, ...any) {}
