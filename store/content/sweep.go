package content

import (
	"context"
	"encoding/binary"
	"errors"
	"maps"
	"slices"
	"time"

	"longdrawer/store/id"
	"longdrawer/store/kv"
)

// eraseBatch is how many chunks go in one transaction, which is how long a writer may have to wait.
const eraseBatch = 500

// Sweep is one collection: name what to keep, erase, then End. It is for one goroutine, and is safe beside writers,
// readers and transfers, whose content it keeps without being told.
type Sweep struct {
	// Overwrite has erased chunks overwritten, and not only their disk given back.
	Overwrite bool
	// Chunks and Bytes count what has been erased.
	Chunks, Bytes int64

	store *Store
	// kept has the first 8 bytes of each hash, as a million files should take little memory. A clash only keeps garbage.
	kept   map[uint64]struct{}
	opened map[Ref]struct{}
	packs  map[uint32]bool // those that have lost a record
}

// BeginSweep waits for any other sweep to end. Gather what to keep after it, not before.
func (s *Store) BeginSweep() *Sweep {
	s.sweeping.Lock()
	s.squeeze() // or it could write a chunk again after a purge
	g := &s.guard
	g.mu.Lock()
	g.active, g.refs = true, slices.Collect(maps.Keys(g.held))
	for p := range g.pinned {
		g.hashes = append(g.hashes, p.hashes...)
	}
	g.mu.Unlock()
	// A transaction that relied on some content before now has committed once this one starts, or is refused.
	_ = s.db.Update(func(*kv.Txn) error { return nil })
	return &Sweep{store: s, kept: map[uint64]struct{}{}, opened: map[Ref]struct{}{}, packs: map[uint32]bool{}}
}

// End lets the next sweep begin.
func (w *Sweep) End() {
	g := &w.store.guard
	g.mu.Lock()
	g.active, g.refs, g.hashes = false, nil, nil
	g.mu.Unlock()
	w.store.sweeping.Unlock()
}

// KeepChunk keeps one chunk.
func (w *Sweep) KeepChunk(h id.Hash) { w.kept[binary.BigEndian.Uint64(h[:])] = struct{}{} }

func (w *Sweep) keeps(h id.Hash) bool {
	_, ok := w.kept[binary.BigEndian.Uint64(h[:])]
	return ok
}

// Keep keeps whatever is here of ref.
func (w *Sweep) Keep(ref Ref) error { return w.keep(ref, w.KeepChunk) }

// KeepAndMeasure is Keep, and returns the disk taken by what was not being kept already.
func (w *Sweep) KeepAndMeasure(ref Ref) (size int64, err error) {
	err = w.keep(ref, func(h id.Hash) {
		if !w.keeps(h) {
			e, _ := w.store.lookup(h) // what is not here takes nothing
			size += e.footprint()
			w.KeepChunk(h)
		}
	})
	return size, err
}

func (w *Sweep) keep(ref Ref, keep func(id.Hash)) error {
	keep(ref.Hash)
	if _, seen := w.opened[ref]; seen || ref.Depth == 0 || !ref.Valid() {
		return nil
	}
	p, err := w.store.page(ref)
	if errors.Is(err, ErrMissing) || errors.Is(err, ErrCorrupt) {
		return nil
	}
	all := true // a page that is missing now may arrive, and list chunks that are here already
	for i := 0; err == nil && i < len(p); i++ {
		err = w.keep(p[i].Ref, keep)
		all = all && w.keepAtOnce(p[i].Ref)
	}
	if all {
		w.opened[ref] = struct{}{}
	}
	return err
}

// Evict erases those of the chunks that are not kept.
func (w *Sweep) Evict(ctx context.Context, hashes []id.Hash) error {
	for batch := range slices.Chunk(hashes, eraseBatch) {
		if err := errors.Join(ctx.Err(), w.erase(batch)); err != nil {
			return err
		}
	}
	return w.store.free(ctx, slices.Sorted(maps.Keys(w.packs)), w.Overwrite)
}

// EraseRest erases every chunk that is not kept, except those stored within the last grace, whose event may be on
// its way.
func (w *Sweep) EraseRest(ctx context.Context, grace time.Duration) error {
	if !w.Overwrite {
		for _, ref := range w.store.guard.recentImports() {
			if err := w.Keep(ref); err != nil {
				return err
			}
		}
	}
	var batch []id.Hash
	err := w.store.eachChunk(func(h id.Hash, e entry) (err error) {
		if !w.keeps(h) && time.Since(e.stored).Abs() >= grace {
			batch = append(batch, h)
		}
		if len(batch) == eraseBatch {
			batch, err = nil, w.erase(batch)
		}
		return errors.Join(err, ctx.Err())
	})
	if err == nil {
		err = w.erase(batch)
	}
	if err != nil {
		return err
	}
	all, err := w.store.packs.list() // a crash can leave dead records in any of them
	if err != nil {
		return err
	}
	return w.store.free(ctx, all, w.Overwrite)
}

// erase takes out of the index those of the chunks that are still not kept.
func (w *Sweep) erase(batch []id.Hash) error {
	if len(batch) == 0 {
		return nil
	}
	if _, err := w.catchUp(nil); err != nil { // most of that work, without holding up writers
		return err
	}
	defer w.store.guard.pardon()
	return w.store.db.Update(func(tx *kv.Txn) error {
		doomed, err := w.catchUp(batch)
		for i := 0; err == nil && i < len(doomed); i++ {
			err = w.eraseOne(tx, doomed[i])
		}
		return err
	})
}

func (w *Sweep) eraseOne(tx *kv.Txn, h id.Hash) error {
	e, err := getEntry(tx, h)
	if errors.Is(err, ErrMissing) {
		return nil
	} else if err != nil {
		return err
	}
	if e.packed() {
		w.packs[e.record.at.pack()] = true
	}
	w.Chunks++
	w.Bytes += e.footprint()
	return deleteEntry(tx, h, e)
}

// catchUp keeps what has come into use since it last looked. At a moment when there is nothing more, it dooms those of
// the chunks that are not kept, and returns them.
func (w *Sweep) catchUp(candidates []id.Hash) ([]id.Hash, error) {
	g := &w.store.guard
	for {
		g.mu.Lock()
		for _, h := range g.hashes {
			w.KeepChunk(h)
		}
		refs := slices.DeleteFunc(g.refs, w.keepAtOnce)
		g.refs, g.hashes = nil, nil
		if len(refs) == 0 {
			defer g.mu.Unlock()
			return w.doom(candidates), nil
		}
		g.mu.Unlock()
		for _, ref := range refs {
			if err := w.Keep(ref); err != nil {
				return nil, err
			}
		}
	}
}

// keepAtOnce keeps ref if that takes no reading.
func (w *Sweep) keepAtOnce(ref Ref) bool {
	w.KeepChunk(ref.Hash)
	_, seen := w.opened[ref]
	return seen || ref.Depth == 0
}

// doom is called with the guard locked.
func (w *Sweep) doom(candidates []id.Hash) (doomed []id.Hash) {
	g := &w.store.guard
	g.doomed = map[id.Hash]bool{}
	for _, h := range candidates {
		if !w.keeps(h) {
			g.doomed[h], doomed = true, append(doomed, h)
		}
	}
	if len(doomed) > 0 {
		w.store.whole.forget()
	}
	return doomed
}

// pardon follows the transaction that erased the doomed, or failed to.
func (g *guard) pardon() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.doomed = nil
}
