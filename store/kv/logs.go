package kv

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync/atomic"

	"longdrawer/store/volume"
)

const (
	// logSize is the most that Badger writes to one log, a full memtable and one more transaction, rounded up to the
	// 2 MiB that one page fault can make the filesystem allocate.
	logSize = memTableSize + 2<<20
)

// logs minds Badger's write-ahead logs, which it maps while they are sparse, so that a full disk would kill the
// process, and which it stops syncing once they are rotated out.
//
// The current log has its blocks allocated. So has the next, as an empty file that Badger takes for its own.
type logs struct {
	dir    string
	number int      // of the current log
	next   *os.File // nil until there is room for it
	used   int      // upper bound on the size of the memtable
	tables func() int64
	// room is the free space that a rotation needs: for the next log, a table, and the compaction that it may set off.
	room atomic.Int64
	// ballast is whether the ballast file is there, at full size.
	ballast bool

	current *os.File
	failed  error // a failed flush is not retried: the kernel has dropped the pages
}

func (l *logs) path(number int) string { return filepath.Join(l.dir, fmt.Sprintf("%05d.mem", number)) }

// beforeOpen removes the empty files that fail Badger's Open, and syncs what a killed process left in the page cache.
func (l *logs) beforeOpen() error {
	entries, err := os.ReadDir(l.dir)
	if err != nil {
		return err
	}
	for _, entry := range entries {
		if ext := filepath.Ext(entry.Name()); ext != ".mem" && ext != ".vlog" {
			continue
		}
		if err := settle(filepath.Join(l.dir, entry.Name())); err != nil {
			return err
		}
	}
	room := int64(2 * logSize) // a new log, and a table from the old one
	if _, err := os.Stat(journalPath(l.dir, 1)); err != nil {
		room += 2 * journalSize
	}
	return l.makeRoom(room)
}

// settle removes a value log, which never holds a value, or an empty log. It syncs any other.
func settle(path string) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	info, err := f.Stat()
	if err != nil {
		return err
	}
	if info.Size() == 0 || filepath.Ext(path) == ".vlog" {
		return os.Remove(path)
	}
	return f.Sync()
}

func (l *logs) afterOpen() error {
	entries, err := os.ReadDir(l.dir)
	if err != nil {
		return err
	}
	for _, entry := range entries {
		if stem, ok := strings.CutSuffix(entry.Name(), ".mem"); ok {
			number, _ := strconv.Atoi(stem) // Badger has parsed it
			l.number = max(l.number, number)
		}
	}
	if l.current, err = l.allocate(l.number); err != nil {
		return err
	}
	l.measure()
	return errors.Join(l.extendManifest(), volume.Sync(l.dir))
}

func (l *logs) allocate(number int) (*os.File, error) {
	f, err := os.OpenFile(l.path(number), os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, err
	}
	if err := volume.Allocate(f, logSize); err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return f, nil
}

// admit refuses a write that might rotate the log when there is no room for what follows from that.
func (l *logs) admit() error {
	if l.used < memTableSize {
		return nil
	}
	return l.prepareRotation()
}

func (l *logs) prepareRotation() error {
	if err := l.awaitFlush(); err != nil || l.next != nil {
		return err
	}
	if err := l.makeRoom(l.room.Load()); err != nil {
		return err
	}
	err := l.extendManifest()
	if err == nil {
		l.next, err = l.allocate(l.number + 1)
	}
	if err != nil {
		return fmt.Errorf("%w: %w", ErrNoSpace, err)
	}
	return nil
}

// wrote notes a commit, and follows the rotation that may have come just before it.
func (l *logs) wrote(cost int) {
	l.used += cost
	if l.next == nil || !l.rotated() {
		return
	}
	_ = l.follow() // the commit stands; the next sync reports the failure
	l.used = cost
}

func (l *logs) rotated() bool {
	info, err := os.Stat(l.path(l.number + 1))
	return err == nil && info.Size() > 0
}

// follow moves on to the next log. It syncs the last, or a newer commit could outlive an older one.
func (l *logs) follow() error {
	err := errors.Join(volume.SyncData(l.current), l.current.Close(), volume.Sync(l.dir))
	l.current, l.next, l.used = l.next, nil, 0
	l.number++
	l.failed = errors.Join(l.failed, err)
	l.measure()
	return err
}

func (l *logs) sync() error {
	if l.failed == nil {
		l.failed = volume.SyncData(l.current)
	}
	return l.failed
}

func (l *logs) close() error {
	err := l.current.Close()
	if l.next != nil {
		err = errors.Join(err, l.next.Close(), os.Remove(l.next.Name()))
	}
	return err
}
