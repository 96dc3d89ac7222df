package vault

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"

	"longdrawer/store/content"
	"longdrawer/store/id"
	"longdrawer/store/ledger"
	"longdrawer/sync/medium"
)

// listEvery is how many packs an interrupted upload can lose.
const listEvery = 8

// ErrNewer reports that this machine's own folder was last written by a later version of the program.
var ErrNewer = errors.New("a later version of Longdrawer wrote this machine's part of the target; upgrade before syncing")

// Prepare decides which packs count, and returns how far they were stocked. If a collection is due it calls live
// for every chunk that must stay; live reports whether it could name them all.
func (v *Vault) Prepare(live func(keep func(id.Hash)) (complete bool, err error)) (Progress, error) {
	v.next, v.dirty, v.unlisted = checkpoint{Machine: v.opts.Fleet.Self()}, false, 0
	if own := v.writers[v.self]; own != nil && own.newer > 0 {
		return Progress{}, ErrNewer
	} else if own != nil && own.checkpoint != nil {
		v.next.Packs, v.next.Retired, v.next.Gossip = slices.Clone(own.Packs), slices.Clone(own.Retired), own.Gossip
		v.dirty = own.unreadable > 0
	}
	if err := v.review(live); err != nil {
		return Progress{}, err
	}
	for name, p := range v.packs {
		if counts := p.present && !p.retired; counts != p.counted {
			if err := v.index.count(name, p.packRecord, counts); err != nil {
				return Progress{}, err
			}
			v.edit(func() { p.counted = counts })
		}
	}
	if v.live != nil {
		return Progress{}, nil // a collection also checks that nothing is lacking
	}
	return loadJSON[Progress](v.index, keyProgress)
}

// edit changes what ReadChunks may be looking at.
func (v *Vault) edit(change func()) {
	v.mu.Lock()
	defer v.mu.Unlock()
	change()
}

// LackingChunks returns those of the chunks that no pack that counts holds.
func (v *Vault) LackingChunks(_ context.Context, hashes []id.Hash) (lacking []id.Hash, err error) {
	for _, hash := range hashes {
		if held, err := v.holds(hash); err != nil {
			return nil, err
		} else if !held {
			lacking = append(lacking, hash)
		}
	}
	return lacking, nil
}

func (v *Vault) holds(hash id.Hash) (bool, error) {
	if v.building != nil {
		if _, held := v.building.chunks[hash]; held {
			return true, nil
		}
	}
	places, err := v.index.places(hash)
	return slices.ContainsFunc(places, func(at place) bool { return v.pack(at.pack).counted }), err
}

// LackingSegments returns the parts of our chains, up to these heads, that no pack that counts holds.
func (v *Vault) LackingSegments(_ context.Context, heads map[id.Machine]ledger.Head) (gaps []ledger.Span, err error) {
	covering, err := v.coveringRuns()
	if err != nil {
		return nil, err
	}
	for _, m := range slices.SortedFunc(maps.Keys(heads), id.Machine.Compare) {
		runs, next := covering[m], uint64(1)
		slices.SortFunc(runs, func(a, b run) int { return cmp.Compare(a.first, b.first) })
		for _, r := range append(runs, run{first: heads[m].Seq + 1}) {
			if to := min(r.first-1, heads[m].Seq); next <= to {
				gaps = append(gaps, ledger.Span{Machine: m, From: next, To: to})
			}
			next = max(next, r.last.Seq+1)
		}
	}
	return gaps, nil
}

// coveringRuns leaves out the other side of a fork, so that ours is written too and the other machine finds it.
func (v *Vault) coveringRuns() (map[id.Machine][]run, error) {
	covering, forks := map[id.Machine][]run{}, v.opts.Ledger.Forks()
	for _, p := range v.packs {
		if !p.counted {
			continue
		}
		for _, r := range p.runs {
			held, err := v.opts.Ledger.HeadAt(r.machine, r.last.Seq)
			if err != nil {
				return nil, err
			}
			forked := slices.ContainsFunc(forks, func(f ledger.Fork) bool { return f.Machine == r.machine })
			if held == r.last || held.Seq == 0 && !forked {
				covering[r.machine] = append(covering[r.machine], r)
			}
		}
	}
	return covering, nil
}

// WriteChunks adds chunks to the pack being built.
func (v *Vault) WriteChunks(ctx context.Context, chunks []content.Delivery) error {
	for _, c := range chunks {
		if err := v.add(ctx, func(b *builder) { b.addChunk(c.Hash, c.Wire) }); err != nil {
			return err
		}
	}
	return nil
}

// WriteSegments adds the segments of a span, which take at most 1.5 MiB, to the pack being built.
func (v *Vault) WriteSegments(ctx context.Context, span ledger.Span, segments [][]byte) error {
	last, err := v.opts.Ledger.HeadAt(span.Machine, span.To)
	if err != nil {
		return err
	} else if last.Seq != span.To {
		return ledger.ErrNoSegment // withdrawn a moment ago
	}
	return v.add(ctx, func(b *builder) { b.addRun(run{machine: span.Machine, first: span.From, last: last}, segments) })
}

func (v *Vault) add(ctx context.Context, item func(*builder)) error {
	if v.building == nil {
		v.building = newBuilder(v.self, nil)
	}
	if item(v.building); !v.building.full() {
		return nil
	}
	if err := v.writePack(ctx); err != nil || v.unlisted < listEvery {
		return err
	}
	return v.writeCheckpoint(ctx)
}

func (v *Vault) writePack(ctx context.Context) error {
	b := v.building
	if b == nil || b.items == 0 {
		return nil
	}
	b.finish(v.opts.Now().Unix())
	v.building = newBuilder(v.self, b.data)
	name := b.ref.id()
	if err := v.write(ctx, packsDir, name.String(), b.data); err != nil {
		return err
	}
	record, err := v.index.add(b.ref, b.table)
	if err == nil {
		err = v.index.count(name, record, true)
	}
	if err != nil {
		return err
	}
	v.edit(func() {
		v.packs[name] = &pack{packRef: b.ref, packRecord: packRecord{true, record.runs}, present: true}
	})
	v.next.Packs, v.dirty = append(v.next.Packs, b.ref), true
	v.unlisted++
	return nil
}

// Commit makes all that was written visible, with new gossip unless that is nil. A pass that changed nothing writes
// nothing. Then it removes what has been retired for long enough.
func (v *Vault) Commit(ctx context.Context, progress Progress, gossip [][]byte) error {
	defer func() { v.building, v.live = nil, nil }()
	if gossip != nil {
		v.next.Gossip, v.dirty = gossip, true
	}
	if err := v.writePack(ctx); err != nil {
		return err
	}
	if err := v.writeCheckpoint(ctx); err != nil {
		return err
	}
	if err := saveJSON(v.index, keyProgress, progress); err != nil {
		return err
	}
	if err := v.sweep(ctx); err != nil {
		return err
	}
	return v.writeCheckpoint(ctx)
}

func (v *Vault) writeCheckpoint(ctx context.Context) error {
	if !v.dirty {
		return nil
	}
	key, err := v.opts.Fleet.Key()
	if err != nil {
		return err
	}
	own := cmp.Or(v.writers[v.self], &writer{})
	name := newCheckpointName(own.nextNumber())
	written := v.next
	written.Time, written.Chain = v.opts.Now().Unix(), v.opts.Fleet.Chain()
	written.Packs, written.Retired = slices.Clone(written.Packs), slices.Clone(written.Retired)
	raw, err := written.seal(objectPath(v.root, v.self, checkpointsDir, name), key, v.envelopes(), v.opts.Fleet.Sign)
	if err != nil {
		return err
	}
	if err := v.write(ctx, checkpointsDir, name, raw); err != nil {
		return err
	}
	v.dirty, v.unlisted = false, 0
	v.writers[v.self] = &writer{checkpoint: &written, name: name, files: slices.Insert(own.files, 0, medium.Entry{Name: name})}
	return v.pruneCheckpoints(ctx)
}

// nextNumber goes past checkpoints that cannot be read, so that they stop hiding the newest.
func (w *writer) nextNumber() uint64 {
	const last = 9_999_999_999
	next := checkpointNumber(w.name) + 1
	for _, e := range w.candidates() {
		if number := checkpointNumber(e.Name); number < last/2 {
			next = max(next, number+1)
		}
	}
	return next
}

// pruneCheckpoints keeps this machine's newest few.
func (v *Vault) pruneCheckpoints(ctx context.Context) error {
	own := v.writers[v.self]
	var kept []medium.Entry
	for _, e := range own.files {
		number, newest := checkpointNumber(e.Name), checkpointNumber(own.name)
		if number == 0 || e.Dir || number <= newest && number+keptCheckpoints > newest {
			kept = append(kept, e)
		} else if err := v.opts.Medium.Remove(ctx, objectPath(v.root, v.self, checkpointsDir, e.Name)); err != nil {
			return err
		}
	}
	own.files = kept
	return nil
}
