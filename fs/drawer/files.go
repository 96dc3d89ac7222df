package drawer

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"

	"longdrawer/store/tree"
)

// openFiles is the regular files that are in use.
type openFiles struct {
	Options
	kernel       *kernel
	closing      closingLine
	primingAhead atomic.Uint64 // the Ino of a file that the primer is using

	mu     sync.Mutex
	files  map[tree.Ino]*file
	closed bool
	timers sync.WaitGroup // publications under way that no request waits for
}

func newOpenFiles(o Options, k *kernel) *openFiles {
	return &openFiles{Options: o, kernel: k, files: map[tree.Ino]*file{}}
}

// acquire returns a file that stays usable, whatever happens to its names, until release.
func (o *openFiles) acquire(ino tree.Ino) (*file, error) {
	if f := o.acquireIfOpen(ino); f != nil {
		return f, nil
	}
	epoch := o.kernel.epoch.Load()
	node, err := o.Tree.Hold(ino)
	if err != nil {
		return nil, err
	}
	return o.adopt(node, epoch)
}

// adopt is acquire for a node that is held already, and was read after the kernel's epoch was.
func (o *openFiles) adopt(node tree.Node, epoch uint64) (f *file, err error) {
	o.mu.Lock()
	switch f = o.files[node.Ino]; {
	case o.closed:
		f, err = nil, errClosed
	case f != nil:
		f.users++
	default:
		if o.kernel.epoch.Load() != epoch { // another user may have saved it and gone
			if again, err := o.Tree.Get(node.Ino); err == nil {
				node = again
			}
		}
		f = &file{set: o, ino: node.Ino, base: node.Content, users: 1}
		o.files[node.Ino] = f
		o.mu.Unlock()
		return f, nil
	}
	o.mu.Unlock()
	o.Tree.Release(node.Ino)
	return f, err
}

func (o *openFiles) acquireIfOpen(ino tree.Ino) *file {
	o.mu.Lock()
	defer o.mu.Unlock()
	f := o.files[ino]
	if f != nil {
		f.users++
	}
	return f
}

// release ends one use. A file whose event could not be written stays, and is tried again.
func (o *openFiles) release(f *file) {
	o.mu.Lock()
	f.users--
	last := f.users == 0 && o.files[f.ino] == f && !f.isOwed()
	if last {
		delete(o.files, f.ino)
	}
	o.mu.Unlock()
	if last {
		f.discard()
	}
}

func (o *openFiles) get(ino tree.Ino) *file {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.files[ino]
}

// isOpen reports whether a program is using the file.
func (o *openFiles) isOpen(ino tree.Ino) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	f := o.files[ino]
	return f != nil && (f.users != 1 || o.primingAhead.Load() != uint64(ino))
}

func (o *openFiles) isAlone(f *file) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return f.users == 1
}

// unsaved returns what stat must show of a file that is ahead of the tree.
func (o *openFiles) unsaved(ino tree.Ino) (unsaved, bool) {
	if f := o.get(ino); f != nil {
		return f.unsaved()
	}
	return unsaved{}, false
}

func (o *openFiles) saveIfOpen(ctx context.Context, ino tree.Ino) error {
	f := o.acquireIfOpen(ino)
	if f == nil {
		return nil
	}
	defer o.release(f)
	return f.save(ctx)
}

// restyle runs change, which sets attributes of a node that may be open, among them mtime if that is not nil.
func (o *openFiles) restyle(ctx context.Context, ino tree.Ino, mtime *int64, change func() error) error {
	f := o.acquireIfOpen(ino)
	if f == nil {
		return change()
	}
	defer o.release(f)
	return f.restyle(ctx, mtime, change)
}

// inBackground runs work for a timer, unless the file has been closed.
func (o *openFiles) inBackground(f *file, work func()) {
	o.mu.Lock()
	if o.files[f.ino] != f {
		o.mu.Unlock()
		return
	}
	f.users++
	o.timers.Add(1)
	o.mu.Unlock()
	defer o.timers.Done()
	defer o.release(f)
	work()
}

func (o *openFiles) unsent() (n int) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, f := range o.files {
		if _, dirty := f.unsaved(); (dirty || f.isOwed()) && !o.Tree.Ignored(f.ino) {
			n++
		}
	}
	return n
}

func (o *openFiles) close() error {
	o.mu.Lock()
	files := o.files
	o.files, o.closed = nil, true
	o.mu.Unlock()
	o.timers.Wait()
	var errs []error
	for _, f := range files {
		errs = append(errs, f.abandon())
	}
	return errors.Join(errs...)
}
