package rendezvous

import (
	"context"
	"errors"
	"slices"

	"longdrawer/store/content"
	"longdrawer/store/id"
	"longdrawer/store/ledger"
	"longdrawer/store/roster"
	"longdrawer/store/tree"
)

const (
	// wantedFiles is how many files are asked of the tree at a time.
	wantedFiles = 4096
	maxHashes   = 1024 // in one batch
)

var (
	errLowDisk = errors.New("this machine is short of disk")
	errNoChain = errors.New("this machine has lost its database, and the target has none of its earlier changes; " +
		"let it reach a peer, or a target that it has synced with, first")
)

func (p *pass) pullSegments(ctx context.Context) error {
	sets, err := p.target.Survey(ctx)
	if err != nil {
		return err
	}
	// Comparing heads ends a recovery. With none of our own among them, the next change would fork the chain.
	if p.Ledger.Recovering() && sets[0][p.Ledger.Self()].Seq == 0 {
		return errNoChain
	}
	before := p.Ledger.Heads()
	// Finding where a fork starts takes several turns.
	for tried, again := map[ledger.Span]bool{}, true; again; {
		again = false
		for _, theirs := range sets {
			for _, span := range slices.DeleteFunc(p.Ledger.Lacks(theirs), func(s ledger.Span) bool { return tried[s] }) {
				tried[span], again = true, true
				if err := p.target.ReadSegments(ctx, span, p.takeSegments); err != nil {
					return err
				}
			}
		}
	}
	for m, head := range p.Ledger.Heads() {
		p.summary.Received.Changes += max(min(head.Events, sets[0][m].Events), before[m].Events) - before[m].Events
	}
	if err := p.Fleet.Refresh(); err != nil {
		return err
	}
	return p.Catalog.CatchUp()
}

func (p *pass) takeSegments(segments [][]byte) error {
	for _, raw := range segments {
		p.summary.Received.Bytes += int64(len(raw))
	}
	return p.Ledger.Receive(segments...)
}

// pullContent fetches what the tree is waiting for, until the target has no more of it.
func (p *pass) pullContent(ctx context.Context) error {
	if !p.allowed(roster.Drawer) {
		p.note("this machine is gated out of the drawer, so it moved no files; see longdrawer gate")
		return nil
	}
	step := Step{Label: "receiving"}
	absent := map[content.Ref]bool{} // tried already: the target lacks some of it, or the tree has yet to notice
	for {
		if err := p.Tree.CatchUp(); err != nil {
			return err
		}
		wants := slices.DeleteFunc(p.Tree.Wanted(wantedFiles+len(absent)), func(w tree.Want) bool { return absent[w.Content] })
		if len(wants) == 0 {
			break
		}
		err := p.pullFiles(ctx, wants, &step)
		if errors.Is(err, errLowDisk) {
			p.note("%v, so it took no more content; free some space, or lower min_free", err)
			return p.Tree.CatchUp()
		} else if err != nil {
			return err
		}
		if err := p.Tree.CatchUp(); err != nil {
			return err
		}
		p.noteAbsent(absent, wants)
	}
	lacking := 0
	for ref := range absent {
		if !p.Content.Complete(ref) {
			lacking++
		}
	}
	if lacking > 0 {
		p.note("files whose content is not there yet: %d; sync again after the machine that wrote them has", lacking)
	}
	return nil
}

// noteAbsent keeps, of the files just tried, those that the tree still asks for.
func (p *pass) noteAbsent(absent map[content.Ref]bool, tried []tree.Want) {
	was := map[content.Ref]bool{}
	for _, w := range tried {
		was[w.Content] = true
	}
	for _, w := range p.Tree.Wanted(2*wantedFiles + len(absent)) {
		if was[w.Content] {
			absent[w.Content] = true
		}
	}
}

func (p *pass) pullFiles(ctx context.Context, wants []tree.Want, step *Step) error {
	refs := make([]content.Ref, len(wants))
	for i, w := range wants {
		refs[i] = w.Content
	}
	if err := p.pullPages(ctx, refs); err != nil {
		return err
	}
	for _, ref := range refs {
		if err := p.Content.Missing(ref, func(c content.Chunk) error { step.Total += int64(c.Size); return nil }); err != nil &&
			!errors.Is(err, content.ErrCorrupt) {
			return err
		}
	}
	b := batcher{flush: func(hashes []id.Hash, size int64) error {
		if p.Content.Space().Low() {
			return errLowDisk
		}
		err := p.pullChunks(ctx, hashes)
		step.Done = min(step.Done+size, step.Total)
		p.report(*step)
		return err
	}}
	for _, ref := range refs {
		if err := p.Content.Missing(ref, b.add); err != nil && !errors.Is(err, content.ErrCorrupt) {
			return err
		}
	}
	return b.finish()
}

// pullPages fetches the list pages of files, level by level, so that all their chunks are known.
func (p *pass) pullPages(ctx context.Context, refs []content.Ref) error {
	for tried := map[id.Hash]bool{}; ; {
		known := len(tried)
		b := batcher{flush: func(hashes []id.Hash, _ int64) error { return p.pullChunks(ctx, hashes) }}
		for _, ref := range refs {
			if ref.Depth == 0 {
				continue
			}
			err := p.Content.Missing(ref, func(c content.Chunk) error {
				if !c.Page || tried[c.Hash] {
					return nil
				}
				tried[c.Hash] = true
				return b.add(c)
			})
			if err != nil && !errors.Is(err, content.ErrCorrupt) {
				return err
			}
		}
		if err := b.finish(); err != nil || len(tried) == known {
			return err
		}
	}
}

func (p *pass) pullChunks(ctx context.Context, hashes []id.Hash) error {
	return p.target.ReadChunks(ctx, slices.DeleteFunc(hashes, p.Content.Has), func(chunks []content.Delivery) error {
		p.summary.Received.Bytes += wireSize(chunks)
		return p.Content.ReceiveAll(chunks)
	})
}

func wireSize(chunks []content.Delivery) (size int64) {
	for _, c := range chunks {
		size += int64(len(c.Wire))
	}
	return size
}

// batcher gathers distinct chunks into batches of about batchSize.
type batcher struct {
	flush  func(hashes []id.Hash, size int64) error
	hashes []id.Hash
	size   int64
}

func (b *batcher) add(c content.Chunk) error {
	if b.size += int64(c.Size); !slices.Contains(b.hashes, c.Hash) {
		b.hashes = append(b.hashes, c.Hash)
	}
	if b.size < batchSize && len(b.hashes) < maxHashes {
		return nil
	}
	return b.finish()
}

func (b *batcher) finish() error {
	hashes, size := b.hashes, b.size
	if b.hashes, b.size = nil, 0; hashes == nil {
		return nil
	}
	return b.flush(hashes, size)
}
