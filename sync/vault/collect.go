package vault

import (
	"context"
	"encoding/binary"
	"slices"
	"time"

	"longdrawer/store/id"
	"longdrawer/store/ledger"
	"longdrawer/sync/medium"
)

const (
	collectPause = 6 * time.Hour
	// grace is how long a retired pack stays, for machines that were counting on it to say so.
	grace = 24 * time.Hour
	// A pack is rewritten once a quarter of it is dead, or once any of it is and it is ripe.
	ripe = 7 * 24 * time.Hour
	// dormant is how long a machine has not written before others look after its packs.
	dormant = 30 * 24 * time.Hour
	// More than maxSmall packs under smallPack are merged.
	smallPack = 1 << 20
	maxSmall  = 32
)

// liveSet keeps eight bytes of each hash. A false match keeps a dead chunk, and loses nothing.
type liveSet map[uint64]struct{}

func (s liveSet) add(h id.Hash) { s[binary.BigEndian.Uint64(h[:])] = struct{}{} }

func (s liveSet) has(h id.Hash) bool {
	_, live := s[binary.BigEndian.Uint64(h[:])]
	return live
}

func (v *Vault) since(unix int64) time.Duration { return v.opts.Now().Sub(time.Unix(unix, 0)) }

// ours reports whether this machine may remove a folder's packs: its own, and those that no member is looking after.
func (v *Vault) ours(f folder) bool {
	w := v.writers[f]
	return f == v.self || w != nil && w.checkpoint != nil && w.unreadable+w.newer == 0 &&
		(v.opts.Fleet.Check(w.Machine) != nil || v.since(w.Time) > dormant)
}

// review retires packs. Whatever in them is still needed then counts as lacking, and is written again as usual.
func (v *Vault) review(live func(func(id.Hash)) (bool, error)) error {
	for name, p := range v.named() { // the ledger may have told of an expulsion since Survey
		if known := v.packs[name]; known != nil {
			v.edit(func() { known.retired = p.retired })
		}
	}
	if err := v.findLive(live); err != nil {
		return err
	}
	var small []*pack
	for name, p := range v.packs {
		retire, err := v.shouldRetire(name)
		if err != nil {
			return err
		}
		if retire {
			v.retire(p)
		} else if v.live != nil && p.Size < smallPack && v.ours(p.Folder) {
			small = append(small, p)
		}
	}
	if len(small) > maxSmall {
		for _, p := range small {
			v.retire(p)
		}
	}
	return nil
}

func (v *Vault) shouldRetire(name packID) (bool, error) {
	p := v.pack(name)
	w := v.writers[p.Folder]
	switch {
	case !v.ours(p.Folder):
		return p.damaged && !p.retired, nil // which tells its writer to write it again
	case p.retired || p.damaged || !p.present || p.Folder != v.self && v.opts.Fleet.Check(w.Machine) != nil:
		return true, nil
	case v.live == nil:
		return false, nil
	}
	t, err := v.index.table(name)
	var dead int64
	for _, c := range t.chunks {
		if !v.live.has(c.hash) {
			dead += c.size
		}
	}
	return dead > 0 && (4*dead >= p.Size || v.since(p.Made) > ripe), err
}

func (v *Vault) retire(p *pack) {
	same := func(ref packRef) bool { return slices.Equal(ref.Key, p.Key) }
	v.edit(func() { p.retired = true })
	if !slices.ContainsFunc(v.next.Retired, func(r retirement) bool { return same(r.packRef) }) {
		v.next.Packs = slices.DeleteFunc(v.next.Packs, same)
		v.next.Retired, v.dirty = append(v.next.Retired, retirement{p.packRef, v.opts.Now().Unix()}), true
	}
}

// findLive makes this pass a collection, if one is due and this machine has all the events that are on the medium.
func (v *Vault) findLive(live func(func(id.Hash)) (bool, error)) error {
	last, err := loadJSON[int64](v.index, keyCollected)
	if err != nil || len(v.packs) == 0 || v.since(last).Abs() < collectPause || v.arriving() {
		return err
	}
	set := liveSet{}
	complete, err := live(set.add)
	if err != nil {
		return err
	}
	if complete && !v.arriving() { // live reads list pages, and may have found a pack gone
		v.live = set
	}
	return saveJSON(v.index, keyCollected, v.opts.Now().Unix())
}

// arriving reports that something on the medium cannot be read yet, so what it names would be taken for dead.
func (v *Vault) arriving() bool {
	for _, w := range v.writers {
		if w.newer > 0 || w.unreadable > 0 && v.opts.Now().Sub(w.candidates()[0].Modified) < ripe {
			return true
		}
	}
	for name := range v.packs {
		if v.pack(name).awaited() {
			return true
		}
	}
	return v.suspect.Load()
}

// sweep ends the retirements whose grace is over. It runs after the checkpoint that lists what replaces them.
func (v *Vault) sweep(ctx context.Context) error {
	if v.live == nil {
		return v.sweepStrays(ctx)
	}
	gaps, err := v.LackingSegments(ctx, v.opts.Ledger.Heads())
	if err != nil {
		return err
	}
	named := v.namedByOthers()
	var kept []retirement
	for _, r := range v.next.Retired {
		gone, err := v.remove(ctx, r, gaps)
		if err != nil {
			return err
		}
		if vouched := named[r.id()]; vouched || v.ours(r.Folder) && !gone {
			kept = append(kept, r)
		}
	}
	v.dirty = v.dirty || len(kept) < len(v.next.Retired)
	v.next.Retired = kept
	return v.sweepStrays(ctx)
}

// namedByOthers is the packs whose retirement has to stay even when they are gone: another checkpoint still names
// them, so they would seem to be on their way, or be retired here all over again.
func (v *Vault) namedByOthers() map[packID]bool {
	named := map[packID]bool{}
	for f, w := range v.writers {
		if f == v.self || w.checkpoint == nil {
			continue
		}
		for _, ref := range w.Packs {
			named[ref.id()] = true
		}
		for _, r := range w.Retired {
			named[r.id()] = named[r.id()] || v.ours(f) || r.Folder == v.self
		}
	}
	return named
}

// remove deletes a retired pack if its grace is over and nothing needs it, and reports whether it is gone.
func (v *Vault) remove(ctx context.Context, r retirement, gaps []ledger.Span) (gone bool, err error) {
	if !v.ours(r.Folder) || v.since(r.Since) < grace {
		return false, nil
	}
	name := r.id()
	p := v.pack(name)
	if !p.present && !p.damaged {
		return true, nil
	}
	if needed, err := v.needed(name, p, gaps); needed || err != nil {
		return false, err
	}
	if err := v.opts.Medium.Remove(ctx, v.pathOf(r.packRef)); err != nil {
		return false, err
	}
	v.removed += r.Size
	v.edit(func() { v.packs[name] = &pack{packRef: r.packRef, retired: true} })
	return true, v.index.drop(name, p.packRecord)
}

// needed reports whether a pack has the only copy of a live chunk or of a segment.
func (v *Vault) needed(name packID, p pack, gaps []ledger.Span) (bool, error) {
	if !p.present {
		return false, nil
	}
	t, err := v.index.table(name)
	if err != nil {
		return false, err
	}
	for _, c := range t.chunks {
		if !v.live.has(c.hash) {
			continue
		}
		if held, err := v.holds(c.hash); err != nil || !held {
			return true, err
		}
	}
	heads := v.opts.Ledger.Heads()
	return slices.ContainsFunc(t.runs, func(r run) bool {
		return slices.ContainsFunc(gaps, r.overlaps) || r.last.Seq > heads[r.machine].Seq && v.opts.Fleet.Check(r.machine) == nil
	}), nil
}

// sweepStrays removes from this machine's folder what an interrupted pass left there.
func (v *Vault) sweepStrays(ctx context.Context) error {
	own := v.writers[v.self]
	if own == nil || v.listed == nil {
		return nil
	}
	named := map[string]bool{}
	for name := range v.packs {
		named[name.String()] = true
	}
	for kind, entries := range map[string][]medium.Entry{packsDir: v.listed[v.self], checkpointsDir: own.files} {
		for _, e := range entries {
			if e.Dir || !ourName.MatchString(e.Name) || named[e.Name] || checkpointNumber(e.Name) > 0 ||
				v.opts.Now().Sub(e.Modified) < grace {
				continue
			}
			if err := v.opts.Medium.Remove(ctx, objectPath(v.root, v.self, kind, e.Name)); err != nil {
				return err
			}
		}
	}
	return nil
}
