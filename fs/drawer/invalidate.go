package drawer

import (
	"context"
	"sync"

	"longdrawer/store/bell"
	"longdrawer/store/tree"
)

// invalidator corrects the kernel's caches after changes that it did not ask for. It has a goroutine of its own
// because a correction waits for requests, which wait for the tree.
type invalidator struct {
	tree   *tree.Tree
	kernel *kernel
	files  *openFiles
	echoes *echoes

	mu          sync.Mutex
	queue       []tree.Change
	added, done int
	stopped     bool
	moved       bell.Bell
}

func (v *invalidator) add(changes []tree.Change) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.stopped || v.kernel.conn.Load() == nil {
		return
	}
	v.queue = append(v.queue, changes...)
	v.added += len(changes)
	v.moved.Ring()
}

func (v *invalidator) run(ctx context.Context) {
	defer v.update(func() { v.stopped, v.queue = true, nil })
	select {
	case <-v.echoes.guarded:
	case <-ctx.Done():
	}
	for ctx.Err() == nil {
		moved := v.moved.Wait()
		v.mu.Lock()
		batch := v.queue
		v.queue = nil
		v.mu.Unlock()
		if len(batch) == 0 {
			select {
			case <-moved:
			case <-ctx.Done():
			}
			continue
		}
		v.apply(batch)
		v.update(func() { v.done += len(batch) })
	}
}

func (v *invalidator) update(change func()) {
	v.mu.Lock()
	defer v.mu.Unlock()
	change()
	v.moved.Ring()
}

func (v *invalidator) settle(ctx context.Context) error {
	v.mu.Lock()
	goal := v.added
	v.mu.Unlock()
	for {
		moved := v.moved.Wait()
		v.mu.Lock()
		settled := v.stopped || v.done >= goal
		v.mu.Unlock()
		if settled {
			return nil
		}
		select {
		case <-moved:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (v *invalidator) apply(batch []tree.Change) {
	// Before any directory is passed over as not looked at: a lookup that marks it later will then read it again.
	v.kernel.epoch.Add(1)
	for _, c := range batch {
		inParent, inOldParent := v.kernel.lookedAt(c.Parent), c.Op == tree.Moved && v.kernel.lookedAt(c.OldParent)
		if inOldParent && c.Parent == c.OldParent && isDir(c.Mode) && v.echoes.carry(c) {
			v.dropNodes(c, inParent)
			continue
		}
		if inOldParent {
			v.dropName(c.OldParent, c.OldName, 0)
		}
		if inParent && c.Op != tree.Restyled {
			v.dropName(c.Parent, c.Name, displaced(c))
		}
		v.dropNodes(c, inParent)
		if inParent || inOldParent || c.Op == tree.Restyled && v.kernel.lookedAt(c.Ino) {
			v.echoes.add(c)
		}
	}
}

// displaced is the node that lost the changed name, or 0.
func displaced(c tree.Change) tree.Ino {
	if c.Op == tree.Removed {
		return c.Ino
	}
	return c.Old
}

// dropName forgets a name, and the times and link count of its directory.
func (v *invalidator) dropName(dir tree.Ino, name string, was tree.Ino) {
	if !v.kernel.dropAttrs(dir) {
		// The answer that gives the kernel this directory is still on its way.
		if parent, err := v.tree.Parent(dir); err == nil {
			v.kernel.awaitLookups(parent)
			v.kernel.dropAttrs(dir)
		}
	}
	// dropRemoved locks the node, which a program that has it open may hold while it waits for the network.
	if was != 0 && !v.files.isOpen(was) {
		v.kernel.dropRemoved(dir, name, was)
	} else {
		v.kernel.dropName(dir, name)
	}
}

// dropNodes forgets attributes. A node may be cached though its directory is not: it is open, or has other names.
func (v *invalidator) dropNodes(c tree.Change, inParent bool) {
	if c.Old != 0 {
		v.kernel.dropAttrs(c.Old)
	}
	if c.Op == tree.Created || c.Op == tree.Modified {
		return
	}
	if !v.kernel.dropAttrs(c.Ino) && c.Op == tree.Restyled && inParent {
		v.kernel.awaitLookups(c.Parent)
		v.kernel.dropAttrs(c.Ino)
	}
}
