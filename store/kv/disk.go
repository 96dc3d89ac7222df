package kv

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"sync"
	"time"

	"longdrawer/store/volume"
)

// positionKey holds the end of the last generation that is whole in Badger.
const positionKey = "\x00journal"

// Options configures Open. The zero value is ready.
type Options struct {
	Logger *slog.Logger
	// LockWait is how long to wait for another process to let go of the folder, before ErrLocked.
	LockWait time.Duration
}

// disk is the engine on Badger. A Badger commit crosses three goroutines, and most of what a transaction writes is
// soon written again. So commits go to a journal and a layer in memory, and reach Badger a generation at a time.
type disk struct {
	base     *base
	lock     *os.File
	journals [2]*journal

	// These are the writer's.
	journal *journal
	flush   chan struct{} // closed when the flush under way ends; nil if there is none

	mu      sync.Mutex
	current *view
	moment  uint64 // of the last commit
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
	d := &disk{lock: lock, moment: 1}
	if d.base, err = openBase(dir, cmp.Or(opts.Logger, slog.New(slog.DiscardHandler))); err != nil {
		return nil, errors.Join(fmt.Errorf("open %s: %w", dir, err), lock.Close())
	}
	if err := d.recover(dir); err != nil {
		return nil, errors.Join(fmt.Errorf("open %s: %w", dir, err), d.release())
	}
	return &DB{engine: d}, nil
}

// recover reads back the generations that Badger lacks: none, one or two.
func (d *disk) recover(dir string) (err error) {
	for i := range d.journals {
		if d.journals[i], err = openJournal(journalPath(dir, i)); err != nil {
			return err
		}
	}
	flushed, err := d.flushed()
	if err != nil {
		return err
	}
	older, first, err := d.replay(flushed.next())
	if err != nil {
		return err
	}
	newer, second, err := d.replay(first.end.next())
	if err != nil {
		return err
	}
	if second.size == 0 {
		d.journal = first
		d.show(older, nil)
	} else {
		d.journal = second
		d.show(newer, older)
	}
	return volume.Sync(dir)
}

func (d *disk) flushed() (position, error) {
	reader := d.base.read()
	defer reader.close()
	raw, err := reader.get([]byte(positionKey))
	if errors.Is(err, ErrNotFound) {
		return position{}, nil
	} else if err != nil {
		return position{}, err
	}
	return parsePosition(raw)
}

func (d *disk) journalOf(generation uint64) *journal { return d.journals[generation%2] }

func (d *disk) replay(start position) (*layer, *journal, error) {
	l, j := newLayer(nil), d.journalOf(start.generation)
	return l, j, j.replay(start, func(changes []change) {
		for _, c := range changes {
			l.put([]byte(c.key), c.val, d.moment, false)
		}
	})
}

// show makes a new view the current one.
func (d *disk) show(active, frozen *layer) {
	v := &view{active: active, frozen: frozen, base: d.base.read()}
	v.users.Store(1)
	d.mu.Lock()
	old := d.current
	d.current = v
	d.mu.Unlock()
	if old != nil {
		old.leave()
	}
}

func (d *disk) begin(write bool) (snapshot, error) {
	if write {
		if err := d.admit(); err != nil {
			return nil, err
		}
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	t := &diskTxn{view: d.current, disk: d, moment: d.moment}
	if t.users.Add(1); write {
		t.moment++
	}
	return t, nil
}

// admit makes sure that the journal has room for a transaction.
func (d *disk) admit() error {
	if d.journal.isFull() {
		return d.rotate()
	}
	select {
	case <-d.flush:
		d.flush = nil
	default:
	}
	if d.flush == nil {
		d.base.tend()
	}
	return nil
}

func (d *disk) record(changes []change, moment uint64) error {
	if err := d.journal.append(changes); err != nil {
		return err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.moment = moment
	return nil
}

// rotate starts the next generation, and sends the last one into Badger in the background.
func (d *disk) rotate() error {
	if err := d.finishFlush(); err != nil {
		return err
	}
	last, v := d.journal, d.current
	d.journal = d.journalOf(last.end.generation + 1)
	d.journal.restart(last.end.next())
	d.show(newLayer(v.active), v.active)
	done := make(chan struct{})
	d.flush = done
	go func() {
		defer close(done)
		_ = d.flushFrozen(last) // finishFlush tries again, and reports it
	}()
	return nil
}

// finishFlush returns nil once there is no frozen layer.
func (d *disk) finishFlush() error {
	if d.flush != nil {
		<-d.flush
		d.flush = nil
	}
	if d.current.frozen == nil {
		return nil
	}
	return d.flushFrozen(d.journalOf(d.journal.end.generation + 1))
}

// flushFrozen may be cut short anywhere: until the position is stored, the journal hides what Badger has of it.
func (d *disk) flushFrozen(j *journal) error {
	v := d.current
	if err := j.sync(); err != nil {
		return err
	}
	// The position may land in Badger's next log, so the data is synced first. As a commit of its own it also lets Badger
	// discard all that the data replaced, though a view stays open.
	for _, changes := range [][]change{v.frozen.net(), {{positionKey, j.end.encode()}}} {
		if err := d.base.write(changes); err != nil {
			return err
		}
		if err := d.base.sync(); err != nil {
			return err
		}
	}
	d.show(v.active, nil)
	return nil
}

// drain returns nil once Badger has everything.
func (d *disk) drain() error {
	if d.journal.size > 0 {
		if err := d.rotate(); err != nil {
			return err
		}
	}
	return d.finishFlush()
}

func (d *disk) sync() error   { return errors.Join(d.journals[0].sync(), d.journals[1].sync()) }
func (d *disk) room() int64   { return d.base.room() }
func (d *disk) size() int64   { return d.base.tables() }
func (d *disk) verify() error { return d.base.verify() }

func (d *disk) scrub() error {
	if err := d.drain(); err != nil {
		return err
	}
	if err := errors.Join(d.journals[0].blank(0), d.journals[1].blank(0)); err != nil {
		return err
	}
	return d.base.scrub()
}

func (d *disk) close() error {
	err := d.drain()
	if errors.Is(err, ErrNoSpace) {
		err = nil // the journals stay for the next Open
	}
	d.current.leave()
	return errors.Join(err, d.release())
}

func (d *disk) release() (err error) {
	for _, j := range d.journals {
		if j != nil {
			err = errors.Join(err, j.file.Close())
		}
	}
	closed, closeErr := d.base.close()
	if closed { // otherwise the lock is kept until this process ends
		closeErr = errors.Join(closeErr, d.lock.Close())
	}
	return errors.Join(err, closeErr)
}
