package drawer

import (
	"context"
	"sync"
	"time"

	"longdrawer/store/content"
	"longdrawer/store/tree"
)

// file is a regular file in use, shared by its handles. Writes go to its draft; departure.go says when they leave it.
type file struct {
	set   *openFiles
	ino   tree.Ino
	base  content.Ref // the content until there is a draft
	users int         // guarded by set.mu

	priming sync.Mutex // keeps writers from starting while the page cache is filled
	saving  sync.Mutex // one save, publication or change of attributes at a time; taken before mu

	mu      sync.Mutex // never held across I/O, so that stat always answers
	draft   *content.Draft
	writers int
	shared  bool // it has had two handles at once
	closed  bool

	changes, saved uint64 // it is dirty while they differ
	blank          bool   // created or emptied, and not written since
	isNew          bool   // never saved
	mtime          int64
	mtimeSet       bool // by a program, since the last write(2)
	written        time.Time

	owed      bool // saved here, and peers have not been told
	synced    bool // what is owed was saved by fsync
	published time.Time
	timer     *time.Timer
}

// unsaved is what stat needs of a draft.
type unsaved struct{ size, mtime, written int64 }

func (f *file) unsaved() (unsaved, bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.changes == f.saved {
		return unsaved{}, false
	}
	return unsaved{f.sizeLocked(), f.mtime, f.written.UnixNano()}, true
}

func (f *file) size() int64 {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.sizeLocked()
}

func (f *file) sizeLocked() int64 {
	if f.draft == nil {
		return f.base.Size
	}
	return f.draft.Size()
}

// currentDraft is nil if the file has not been written.
func (f *file) currentDraft() *content.Draft {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.draft
}

func (f *file) openDraft() (*content.Draft, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.closed {
		return nil, errClosed
	}
	if f.draft == nil {
		f.startDraft(f.base)
	}
	return f.draft, nil
}

func (f *file) startDraft(base content.Ref) {
	set := f.set
	f.draft = set.Content.NewDraft(base, set.Fetcher)
	if set.Offer != nil {
		ignored := sync.OnceValue(func() bool { return set.Tree.Ignored(f.ino) })
		f.draft.OnChunk(func(chunk content.Chunk) {
			if !ignored() {
				set.Offer(chunk)
			}
		})
	}
	set.kernel.unprime(f.ino)
}

// created marks a file that the tree has just made for a writer.
func (f *file) created(mtime int64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.isNew = true
	if f.changes == 0 {
		f.changed(true)
		f.mtime, f.written = mtime, time.Unix(0, mtime)
	}
}

// write takes bytes from write(2), or if mapped from a page that the kernel is writing back. That comes when the
// kernel likes, so it must not undo an mtime that the program has set since.
func (f *file) write(ctx context.Context, data []byte, off int64, mapped bool) (int, error) {
	draft, err := f.openDraft()
	if err != nil {
		return 0, err
	}
	n, err := draft.WriteAt(ctx, data, off)
	if n > 0 {
		f.mu.Lock()
		defer f.mu.Unlock()
		f.mtimeSet = f.mtimeSet && mapped
		f.changed(false)
	}
	return n, err
}

func (f *file) truncate(size int64) error {
	f.priming.Lock()
	defer f.priming.Unlock()
	draft, err := f.openDraft()
	if err != nil {
		return err
	}
	if err := draft.Truncate(size); err != nil {
		return err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.mtimeSet = false
	f.changed(size == 0)
	return nil
}

// become gives an empty file that has not been written the whole of ref, and reports whether it could.
func (f *file) become(ref content.Ref) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.closed || f.draft != nil || f.base.Size != 0 {
		return false
	}
	f.startDraft(ref)
	f.mtimeSet = false
	f.changed(false)
	return true
}

// changed needs mu.
func (f *file) changed(blank bool) {
	first := f.changes == f.saved || f.blank
	f.changes++
	f.blank, f.written = blank, time.Now()
	if !f.mtimeSet {
		f.mtime = f.written.UnixNano()
	}
	if first {
		f.schedule()
	}
}

// restyle changes attributes so that they leave together with the unsaved bytes, and not on the version before.
func (f *file) restyle(ctx context.Context, mtime *int64, change func() error) error {
	f.saving.Lock()
	defer f.saving.Unlock()
	f.mu.Lock()
	saveFirst := !f.isNew && !f.blank
	f.mu.Unlock()
	if saveFirst {
		if err := f.store(ctx, false); err != nil {
			return err
		}
	}
	if err := change(); err != nil || mtime == nil {
		return err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.mtime, f.mtimeSet = *mtime, true
	return nil
}

// discard lets go of everything. Bytes still unsaved are those whose failure close or fsync has reported.
func (f *file) discard() {
	f.mu.Lock()
	lost, draft := f.changes != f.saved, f.draft
	f.closed, f.saved = true, f.changes
	if f.timer != nil {
		f.timer.Stop()
	}
	f.mu.Unlock()
	if draft != nil {
		draft.Close()
	}
	f.set.Tree.Release(f.ino)
	if lost {
		f.set.kernel.epoch.Add(1)
		f.set.kernel.dropPages(f.ino, 0, 0)
	}
}
