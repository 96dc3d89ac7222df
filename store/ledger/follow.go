package ledger

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"
	"time"

	"longdrawer/store/bell"
	"longdrawer/store/id"
	"longdrawer/store/kv"
)

const (
	// stale is the cursor of a view that has applied events which were since withdrawn.
	stale uint64 = math.MaxUint64
	// skipPause is how long a follower lets events of other kinds pile up before it moves its cursor past them.
	skipPause = 2 * time.Second
)

var errStale = errors.New("the view holds events that no longer count")

// View describes state that is derived from events.
type View struct {
	// Name keeps this view's cursors apart from the others'.
	Name string
	// Version is raised when the view comes to understand more. That, or a change of Kinds, rebuilds it.
	Version int
	// Kinds are the events that Apply is given. Nil means all.
	Kinds []string
	// Unfiltered shows the view every event held, whatever the Policy.
	Unfiltered bool
	// Apply gets each machine's events in order, and the machines in any order. It may get an event again. It should
	// skip what it cannot make sense of: an error rolls the transaction back, and the event is tried again later.
	Apply func(tx *kv.Txn, e Entry) error
	// Reset forgets every event, before a rebuild. It runs outside any transaction, and again after a crash.
	Reset func() error
	// CaughtUp, if set, is called outside any transaction at the end of each successful CatchUp.
	CaughtUp func() error
}

// Follower feeds a View. Its cursors are stored in the transactions in which the view changes.
type Follower struct {
	l      *Ledger
	view   View
	urgent bell.Bell

	mu      sync.Mutex // held while catching up
	checked bool       // the stored view is known to be of this Version
}

// Follow returns the follower of a view. Nothing is applied before CatchUp or Run.
func (l *Ledger) Follow(v View) *Follower {
	f := &Follower{l: l, view: v}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.followers = append(l.followers, f)
	return f
}

func (f *Follower) wants(kind string) bool {
	return f.view.Kinds == nil || slices.Contains(f.view.Kinds, kind)
}

func (f *Follower) notice(kind string) {
	if f.wants(kind) {
		f.urgent.Ring()
	}
}

// Run keeps the view up to date until ctx ends. It outlasts errors such as a full disk.
func (f *Follower) Run(ctx context.Context) error {
	failing := false
	for ctx.Err() == nil {
		urgent, changed := f.urgent.Wait(), f.l.Changed()
		err := f.catchUp(ctx, false)
		if err != nil && !failing && ctx.Err() == nil {
			f.l.log.Error("events cannot be applied yet", "view", f.view.Name, "error", err)
		}
		if failing = err != nil; !failing {
			select {
			case <-ctx.Done():
			case <-changed:
			}
		}
		select {
		case <-ctx.Done():
		case <-urgent:
		case <-time.After(skipPause):
		}
	}
	return nil
}

// CatchUp applies every event that the view has yet to see, rebuilding it first if need be.
func (f *Follower) CatchUp() error { return f.catchUp(context.Background(), false) }

// CatchUpContext is CatchUp for a view that may be far behind. What it has done when ctx ends is kept.
func (f *Follower) CatchUpContext(ctx context.Context) error { return f.catchUp(ctx, false) }

// Rebuild resets the view and applies every event again.
func (f *Follower) Rebuild() error { return f.catchUp(context.Background(), true) }

func (f *Follower) cursorKey(m id.Machine) []byte { return cursorKey(m, f.view.Name) }

func (f *Follower) catchUp(ctx context.Context, rebuild bool) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	err := f.checkVersion()
	if rebuild {
		err = errStale
	}
	if err == nil {
		err = f.applyAll(ctx)
	}
	for errors.Is(err, errStale) {
		if err = f.reset(); err == nil {
			err = f.applyAll(ctx)
		}
	}
	if err == nil && f.view.CaughtUp != nil {
		err = f.view.CaughtUp()
	}
	if err != nil {
		return fmt.Errorf("update the %s view: %w", f.view.Name, err)
	}
	return nil
}

func (f *Follower) versionRecord() (key, val []byte) {
	return append(tableView.prefix(), f.view.Name...), fmt.Appendf(nil, "%d %q", f.view.Version, slices.Sorted(slices.Values(f.view.Kinds)))
}

func (f *Follower) checkVersion() error {
	if f.checked {
		return nil
	}
	key, want := f.versionRecord()
	stored, err := f.l.db.Get(key)
	if errors.Is(err, kv.ErrNotFound) {
		err = f.l.db.Update(func(tx *kv.Txn) error { return tx.Set(key, want) })
	} else if err == nil && !bytes.Equal(stored, want) {
		err = errStale
	}
	f.checked = err == nil
	return err
}

// reset marks the view as being reset until its cursors are gone too, so that a crash in between starts it over.
func (f *Follower) reset() error {
	key, version := f.versionRecord()
	f.checked = false
	if err := f.l.db.Update(func(tx *kv.Txn) error { return tx.Set(key, []byte("resetting")) }); err != nil {
		return err
	}
	if err := f.view.Reset(); err != nil {
		return err
	}
	return f.l.db.Update(func(tx *kv.Txn) error {
		for _, m := range f.l.machines() {
			if err := tx.Delete(f.cursorKey(m)); err != nil {
				return err
			}
		}
		return tx.Set(key, version)
	})
}

// moveCursors sets to a new value the cursor of every view that has gone beyond a position in m's chain.
func moveCursors(tx *kv.Txn, m id.Machine, beyond, to uint64) error {
	var keys [][]byte
	err := tx.Scan(tableCursor.of(m), nil, func(key, val []byte) (bool, error) {
		if len(val) == 8 && binary.BigEndian.Uint64(val) > beyond && binary.BigEndian.Uint64(val) != stale {
			keys = append(keys, bytes.Clone(key))
		}
		return true, nil
	})
	for _, key := range keys {
		err = errors.Join(err, save(tx, key, to))
	}
	return err
}
