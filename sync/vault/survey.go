package vault

import (
	"context"
	"errors"
	"time"

	"longdrawer/store/id"
	"longdrawer/store/ledger"
	"longdrawer/sync/medium"
)

// auditPause is how often the packs are listed, to notice one that has gone while its checkpoint stayed.
const auditPause = time.Hour

// pack is a pack that some checkpoint names.
type pack struct {
	packRef
	packRecord
	present bool // its table has been read, and it has not been seen to go since
	damaged bool // it has its full size, yet some of it does not decrypt
	retired bool // by a member
}

// awaited reports a pack that should be readable, and is not.
func (p pack) awaited() bool { return !p.retired && (!p.present || p.damaged) }

// Survey reads what has changed on the medium. It returns sets of heads to compare with the ledger: first the longest
// chains, then each head that contradicts a chain here.
func (v *Vault) Survey(ctx context.Context) ([]map[id.Machine]ledger.Head, error) {
	fleet, now := v.opts.Fleet.ID(), v.opts.Now()
	v.root, v.self = rootOf(fleet), folderOf(fleet, v.opts.Fleet.Self())
	v.runsRead, v.listed, v.building, v.live, v.removed = map[place]struct{}{}, nil, nil, nil, 0
	audit := v.suspect.Swap(false) || now.Sub(v.audited).Abs() >= auditPause
	if audit {
		v.listed, v.audited = map[folder][]medium.Entry{}, time.Time{} // still due if this pass fails
	}
	if err := v.readWriters(ctx); err != nil {
		return nil, err
	}
	sizes, err := v.listPacks(ctx)
	if err != nil {
		return nil, err
	}
	if err := v.readPacks(ctx, sizes); err != nil {
		return nil, err
	}
	if audit {
		v.audited = now
	}
	return v.heads()
}

// listPacks returns the size of every pack by its path, or nil if this pass is no audit.
func (v *Vault) listPacks(ctx context.Context) (sizes map[string]int64, err error) {
	if v.listed == nil {
		return nil, nil
	}
	sizes = map[string]int64{}
	for f := range v.writers {
		if v.listed[f], err = v.opts.Medium.List(ctx, objectPath(v.root, f, packsDir, "")); err != nil {
			return nil, err
		}
		for _, e := range v.listed[f] {
			sizes[objectPath(v.root, f, packsDir, e.Name)] = e.Size
		}
	}
	return sizes, nil
}

func (v *Vault) pathOf(p packRef) string {
	return objectPath(v.root, p.Folder, packsDir, p.id().String())
}

// named returns every pack that a checkpoint names. A machine vouches only for packs in its own folder.
func (v *Vault) named() map[packID]*pack {
	packs := map[packID]*pack{}
	for f, w := range v.writers {
		if w.checkpoint == nil {
			continue
		}
		for _, ref := range w.Packs {
			if ref.Folder == f {
				packs[ref.id()] = &pack{packRef: ref}
			}
		}
	}
	for f, w := range v.writers {
		if w.checkpoint == nil {
			continue
		}
		for _, r := range w.Retired {
			if r.Folder == f || v.opts.Fleet.Check(w.Machine) == nil {
				packs[r.id()] = &pack{packRef: r.packRef, retired: true}
			}
		}
	}
	return packs
}

// readPacks makes the index match the checkpoints, and the listing if there is one.
func (v *Vault) readPacks(ctx context.Context, sizes map[string]int64) error {
	records, err := v.index.records()
	if err != nil {
		return err
	}
	packs := v.named()
	for name, record := range records {
		p := packs[name]
		if p != nil && (sizes == nil || sizes[v.pathOf(p.packRef)] == p.Size) {
			p.packRecord, p.present = record, true
		} else if err := v.index.drop(name, record); err != nil {
			return err
		}
	}
	for name, p := range packs {
		last := v.pack(name)
		p.damaged = last.damaged
		gone := sizes != nil && sizes[v.pathOf(p.packRef)] != p.Size || sizes == nil && p.retired && last.retired
		if !p.present && !gone {
			if err := v.readTable(ctx, p); err != nil {
				return err
			}
		}
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	v.packs = packs
	return nil
}

// pack returns a copy of what is known of a pack, which may be nothing.
func (v *Vault) pack(name packID) pack {
	v.mu.Lock()
	defer v.mu.Unlock()
	if p := v.packs[name]; p != nil {
		return *p
	}
	return pack{}
}

// readTable reads the end of a pack, so one that is half copied waits.
func (v *Vault) readTable(ctx context.Context, p *pack) error {
	raw, err := v.opts.Medium.Read(ctx, v.pathOf(p.packRef), p.Table, p.Size-p.Table)
	if err == nil {
		raw, err = openItem(p.cipher(), p.Table, raw)
	}
	if err == nil {
		p.packRecord, err = v.index.add(p.packRef, raw)
	}
	p.present, p.damaged = err == nil, errors.Is(err, errUnreadable)
	if waits(err) {
		return nil
	}
	return err
}

func (v *Vault) heads() ([]map[id.Machine]ledger.Head, error) {
	longest := map[id.Machine]ledger.Head{}
	sets := []map[id.Machine]ledger.Head{longest}
	for _, p := range v.packs {
		for _, r := range p.runs {
			if r.last.Seq > longest[r.machine].Seq {
				longest[r.machine] = r.last
			}
			held, err := v.opts.Ledger.HeadAt(r.machine, r.last.Seq)
			if err != nil {
				return nil, err
			}
			if held.Seq > 0 && held != r.last {
				sets = append(sets, map[id.Machine]ledger.Head{r.machine: r.last})
			}
		}
	}
	return sets, nil
}

// Gossip returns what members' checkpoints carry. Ask once the ledger has been read, and with it any expulsion.
func (v *Vault) Gossip() (gossip [][]byte) {
	for _, w := range v.writers {
		if w.checkpoint != nil && v.opts.Fleet.Check(w.Machine) == nil {
			gossip = append(gossip, w.Gossip...)
		}
	}
	return gossip
}
