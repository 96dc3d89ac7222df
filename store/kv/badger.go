package kv

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"strings"
	"syscall"
	"time"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/options"
)

const memTableSize = 8 << 20

// Options configures Open. The zero value is ready.
type Options struct {
	Logger *slog.Logger
	// LockWait is how long to wait for another process to let go of the folder, before ErrLocked.
	LockWait time.Duration
}

// disk is the engine on Badger.
type disk struct {
	db         *badger.DB
	lock       *os.File
	logs       *logs
	compactors *compactors
}

// Open opens the database in dir, or makes one. It needs no manual step after a kill or a power cut.
func Open(dir string, opts Options) (*DB, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	lock, err := lockFolder(dir, opts.LockWait)
	if err != nil {
		return nil, err
	}
	d := &disk{lock: lock, logs: &logs{dir: dir}}
	d.logs.tables = d.tables
	if err := d.open(dir, cmp.Or(opts.Logger, slog.New(slog.DiscardHandler))); err != nil {
		return nil, errors.Join(fmt.Errorf("open %s: %w", dir, err), lock.Close())
	}
	return &DB{engine: d}, nil
}

func (d *disk) open(dir string, log *slog.Logger) (err error) {
	if err := d.logs.beforeOpen(); err != nil {
		return err
	}
	if d.db, err = badger.Open(badgerOptions(dir, log)); err != nil {
		if errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.ENOSPC) {
			return err
		}
		return fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	if err := d.logs.afterOpen(); err != nil {
		return errors.Join(err, d.db.Close())
	}
	d.compactors = watchCompactors(d.db)
	return nil
}

func badgerOptions(dir string, log *slog.Logger) badger.Options {
	return badger.DefaultOptions(dir).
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

func (d *disk) begin(write bool) (snapshot, error) {
	if write {
		if err := d.logs.admit(); err != nil {
			return nil, err
		}
	}
	return diskTxn{d.db.NewTransaction(write), d}, nil
}

func (d *disk) sync() error { return d.logs.sync() }
func (d *disk) room() int64 { return d.logs.room.Load() }

func (d *disk) tables() (size int64) {
	for _, level := range d.db.Levels() {
		size += level.Size
	}
	return size
}

// scrubKey exists only so that there is a prefix to drop, which is the one way to make Badger flush its memtable.
var scrubKey = []byte("\x00scrub")

func (d *disk) scrub() error { return d.compactors.whileAwake(d.flatten) }

func (d *disk) flatten() error {
	if err := errors.Join(d.logs.admit(), d.logs.awaitCalm(d.room())); err != nil {
		return err
	}
	if err := d.db.Update(func(txn *badger.Txn) error { return txn.Set(scrubKey, nil) }); err != nil {
		return err
	}
	d.logs.wrote(2 * entryCost)
	err := d.db.DropPrefix(scrubKey)
	if d.logs.rotated() {
		err = errors.Join(err, d.logs.follow())
	}
	if err != nil {
		return err
	}
	return d.db.Flatten(1)
}

func (d *disk) verify() error {
	if err := d.db.VerifyChecksum(); err != nil {
		return fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	return nil
}

func (d *disk) close() error {
	d.compactors.close()
	// Closing writes a table through a memory map, which on a full disk is fatal. Then the log, which is synced,
	// stays for the next Open, and the lock is kept until this process ends.
	if err := d.logs.awaitCalm(logSize); errors.Is(err, ErrNoSpace) {
		return nil
	}
	return errors.Join(d.db.Close(), d.logs.close(), d.lock.Close())
}

type diskTxn struct {
	txn  *badger.Txn
	disk *disk
}

func (t diskTxn) get(key []byte) ([]byte, error) {
	item, err := t.txn.Get(key)
	if errors.Is(err, badger.ErrKeyNotFound) {
		return nil, ErrNotFound
	} else if err != nil {
		return nil, err
	}
	return item.ValueCopy(nil)
}

func (t diskTxn) set(key, val []byte) error { return t.txn.Set(key, val) }
func (t diskTxn) delete(key []byte) error   { return t.txn.Delete(key) }
func (t diskTxn) discard()                  { t.txn.Discard() }

func (t diskTxn) scan(prefix, from []byte, fn func(key, val []byte) (bool, error)) error {
	it := t.txn.NewIterator(badger.IteratorOptions{Prefix: prefix})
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

func (t diskTxn) commit(cost int) error {
	if err := t.txn.Commit(); err != nil {
		return err
	}
	if t.disk.logs.next != nil { // a rotation is near, or has just happened
		t.disk.compactors.wake()
	}
	t.disk.logs.wrote(cost + entryCost)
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
