package ledger

import (
	"context"
	"errors"
	"fmt"
	"time"

	"longdrawer/store/kv"
)

const (
	maxSegmentEvents = 4096
	sealEvents       = 512       // the most that this version puts in one segment
	sealSize         = 128 << 10 // a segment is closed once its events reach this

	retryPause = time.Second
	// startGrace is how long Run waits, after a start, to hear whether peers hold more of our chain than we do.
	startGrace = 10 * time.Second
)

// Append adds an event to the outbox, in the caller's transaction. body is JSON. It must not depend on the entry's
// Author or N: a clone replays its events under a new identity. Content in packs that it names must be durable already.
func (l *Ledger) Append(tx *kv.Txn, kind string, body []byte) (Entry, error) {
	e, err := newEvent(kind, body)
	if err != nil {
		return Entry{}, err
	}
	state, err := load[local](tx, tableLocal.of(l.self))
	if err != nil {
		return Entry{}, err
	}
	head, err := load[Head](tx, tableHead.of(l.self))
	if err != nil {
		return Entry{}, err
	}
	now := l.now()
	state.Clock = state.Clock.tick(now)
	e.Clock, e.Wall = state.Clock, now.UnixNano()
	n := head.Events + state.unsealed() + 1
	return e.entry(l.self, l.name, n), l.enqueue(tx, state, e)
}

func (l *Ledger) enqueue(tx *kv.Txn, state local, e event) error {
	if err := tx.Insert(tableOutbox.at(l.self, state.Next), e.line()); err != nil {
		return err
	}
	state.Next++
	tx.OnCommit(func() {
		l.mu.Lock()
		l.outbox.Next = max(l.outbox.Next, state.Next)
		for _, f := range l.followers {
			f.notice(e.Kind)
		}
		l.mu.Unlock()
		l.work.Ring()
		l.changed.Ring()
	})
	return save(tx, tableLocal.of(l.self), state)
}

// sealable returns the ordinals that may be sealed now.
func (l *Ledger) sealable() (first, end uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	first, end = l.outbox.First, l.outbox.Next
	if l.outbox.Recovering {
		return first, first
	}
	return first, max(first, end)
}

func (l *Ledger) backlog() bool {
	first, end := l.sealable()
	return first < end
}

// Run seals the outbox until ctx ends: at once when idle, in batches under load. It outlasts a full disk.
func (l *Ledger) Run(ctx context.Context) error {
	l.awaitOwnChain(ctx)
	var pace pacer
	failing := false
	for {
		work := l.work.Wait()
		sealed, err := l.seal()
		if err != nil && !failing {
			l.log.Error("changes cannot be published yet", "error", err)
		}
		var pause <-chan time.Time
		if failing = err != nil; failing {
			work, pause = nil, time.After(retryPause)
		} else if pace.busy(time.Now(), sealed, l.backlog()) {
			work, pause = nil, time.After(busyPause)
		}
		select {
		case <-ctx.Done():
			return nil
		case <-work:
		case <-pause:
		}
	}
}

// awaitOwnChain keeps a restored backup from forking its chain just because something was saved right after the start.
// While no peer has been heard, there is no one to seal for.
func (l *Ledger) awaitOwnChain(ctx context.Context) {
	for grace := time.After(startGrace); ; {
		work := l.work.Wait()
		if !l.returning || l.level() {
			return
		}
		select {
		case <-ctx.Done():
			return
		case <-grace:
			return
		case <-work:
		}
	}
}

// Flush seals and syncs the outbox now, unless a recovery keeps it back.
func (l *Ledger) Flush() error {
	_, err := l.seal()
	return err
}

// seal returns how many events it sealed.
func (l *Ledger) seal() (uint64, error) {
	l.sealing.Lock()
	defer l.sealing.Unlock()
	first, end := l.sealable()
	for next := first; next < end; {
		var err error
		if next, err = l.sealSegment(end); err != nil {
			return 0, fmt.Errorf("seal a segment: %w", err)
		}
	}
	return end - first, l.publish()
}

// sealSegment seals the front of the outbox, short of the ordinal end, and returns the first ordinal left. It reads and
// signs outside the write transaction, so as not to hold up the filesystem.
func (l *Ledger) sealSegment(end uint64) (next uint64, err error) {
	l.writing.Lock()
	defer l.writing.Unlock()
	first, _ := l.sealable()
	if first >= end {
		return first, nil
	}
	var lines [][]byte
	err = l.db.View(func(tx *kv.Txn) (err error) {
		lines, err = l.readOutbox(tx, first, end)
		return err
	})
	if err != nil {
		return 0, err
	}
	s, err := signSegment(l.key, l.name, l.chain(l.self).head, lines)
	if err != nil {
		return 0, err
	}
	err = l.db.Update(func(tx *kv.Txn) error { return errors.Join(l.dequeue(tx, len(lines)), extend(tx, s)) })
	if err != nil {
		return 0, err
	}
	l.cache.Add(s.hash, s)
	return first + uint64(len(lines)), l.refresh(false, l.self)
}

// readOutbox returns one segment's worth of the lines in [first, end).
func (l *Ledger) readOutbox(tx *kv.Txn, first, end uint64) (lines [][]byte, err error) {
	for n, size := first, 0; n < end && size < sealSize && len(lines) < sealEvents; n++ {
		line, err := tx.Peek(tableOutbox.at(l.self, n))
		if err != nil {
			return nil, fmt.Errorf("read unsealed event: %w", err)
		}
		lines, size = append(lines, line), size+len(line)
	}
	return lines, nil
}

// dequeue removes count events from the front of the outbox.
func (l *Ledger) dequeue(tx *kv.Txn, count int) error {
	state, err := load[local](tx, tableLocal.of(l.self))
	if err != nil {
		return err
	}
	for range count {
		if err := tx.Delete(tableOutbox.at(l.self, state.First)); err != nil {
			return err
		}
		state.First++
	}
	return save(tx, tableLocal.of(l.self), state)
}

// publish makes our chain durable, and only then lets peers see it. The caller holds l.sealing.
func (l *Ledger) publish() error {
	l.mu.Lock()
	head, durable := l.chains[l.self].head, l.durable
	l.mu.Unlock()
	if head == durable {
		return nil
	}
	if err := l.db.SyncCommits(); err != nil {
		return fmt.Errorf("sync the ledger: %w", err)
	}
	l.mu.Lock()
	if head.Seq > l.durable.Seq {
		l.durable = head
	}
	l.mu.Unlock()
	l.sealed.Ring()
	l.changed.Ring()
	return nil
}
