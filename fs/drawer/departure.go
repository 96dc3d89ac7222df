package drawer

import (
	"context"
	"time"

	"longdrawer/store/content"
)

// Every close saves a file on this machine. Peers are told when its last writer has gone, which the kernel reports a
// moment after close returns. These are the times for a file that stays open.
const (
	// pause is how long writing must stop for the file to be published.
	pause = 3 * time.Second
	// blankPause is the same for a file that was created or emptied, whose writer most likely has yet to begin.
	blankPause = 15 * time.Second
	// gap is the least time from opening to a publication, and between two.
	gap = 3 * time.Second
)

func (f *file) isOwed() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.owed
}

// save makes what was written survive a kill.
func (f *file) save(ctx context.Context) error {
	f.saving.Lock()
	defer f.saving.Unlock()
	return f.store(ctx, false)
}

// saveOnClose is save, except for a blank file: a shell closes a duplicate of it before the first write.
func (f *file) saveOnClose(ctx context.Context) error {
	f.mu.Lock()
	blank := f.blank
	f.mu.Unlock()
	if blank {
		return nil
	}
	return f.save(ctx)
}

// saveOnSync is save for fsync, by which a program also says that the file is whole.
func (f *file) saveOnSync(ctx context.Context) error {
	if err := f.save(ctx); err != nil {
		return err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.synced = f.owed; f.synced {
		f.schedule()
	}
	return nil
}

// publishIfDone publishes a file that has no writer left.
func (f *file) publishIfDone(ctx context.Context) error {
	f.saving.Lock()
	defer f.saving.Unlock()
	f.mu.Lock()
	writers := f.writers
	f.mu.Unlock()
	if writers > 0 {
		return nil
	}
	return f.store(ctx, true)
}

// store saves the draft if it is ahead of the tree, and tells peers if asked to. It needs saving.
func (f *file) store(ctx context.Context, publish bool) (err error) {
	f.mu.Lock()
	draft, changes, mtime, dirty := f.draft, f.changes, f.mtime, f.changes != f.saved
	f.mu.Unlock()
	if !dirty {
		if publish {
			return f.publishSaved()
		}
		return nil
	}
	var saved content.Saved // with no draft, the file is new and empty
	if draft != nil {
		if saved, err = draft.Save(ctx); err != nil {
			return err
		}
	}
	if _, err := f.set.Tree.Save(f.ino, saved, mtime, publish); err != nil {
		return err
	}
	f.set.kernel.epoch.Add(1)
	f.mu.Lock()
	defer f.mu.Unlock()
	f.saved, f.isNew, f.owed = changes, false, true
	f.blank = f.blank && f.changes != changes
	if publish {
		f.sent()
	}
	return nil
}

// publishSaved tells peers of the last save, whatever has been written since. It needs saving.
func (f *file) publishSaved() error {
	if !f.isOwed() {
		return nil
	}
	if err := f.set.Tree.Publish(f.ino); err != nil {
		return err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.sent()
	return nil
}

func (f *file) sent() { f.owed, f.synced, f.published = false, false, time.Now() }

// due says when a file that stays open is next published, and whether for a pause or else for an fsync. It needs mu.
func (f *file) due() (at time.Time, paused bool) {
	at, earliest := f.written.Add(pause), f.published.Add(gap)
	if f.blank {
		at = f.written.Add(blankPause)
	}
	if !at.After(earliest) {
		return earliest, true
	}
	if f.synced {
		return earliest, false
	}
	return at, true
}

// schedule needs mu. Further writes only put the time off, so they leave the timer to find that out.
func (f *file) schedule() {
	if f.closed || f.changes == f.saved && !f.owed {
		return
	}
	at, _ := f.due()
	if f.timer == nil {
		f.timer = time.AfterFunc(time.Until(at), func() { f.set.inBackground(f, f.publishIfDue) })
	} else {
		f.timer.Reset(time.Until(at))
	}
}

func (f *file) publishIfDue() {
	f.saving.Lock()
	defer f.saving.Unlock()
	f.mu.Lock()
	at, paused := f.due()
	f.mu.Unlock()
	var err error
	switch {
	case time.Now().Before(at):
	case paused:
		err = f.store(context.Background(), true)
	default:
		err = f.publishSaved()
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if err != nil {
		f.set.Log.Debug("an open file will be published later", "node", f.ino, "error", err)
		f.published = time.Now()
	}
	f.schedule()
}

// abandon ends a file whose writers were cut off by an unmount. One that they had only emptied keeps its old bytes.
func (f *file) abandon() error {
	defer f.discard()
	f.saving.Lock()
	defer f.saving.Unlock()
	f.mu.Lock()
	if f.blank && !f.isNew {
		f.saved = f.changes
	}
	f.mu.Unlock()
	return f.store(context.Background(), true)
}
