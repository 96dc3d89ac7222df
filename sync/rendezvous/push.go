package rendezvous

import (
	"context"
	"errors"
	"maps"
	"slices"

	"longdrawer/store/content"
	"longdrawer/store/id"
	"longdrawer/store/ledger"
	"longdrawer/store/roster"
	"longdrawer/store/tree"
	"longdrawer/sync/vault"
)

// runSize ends a run of segments, after the one that reaches it.
const runSize = 512 << 10

// push writes content before the events that name it, so that an interrupted pass hides no version that could be read.
func (p *pass) push(ctx context.Context) error {
	if err := p.publish(); err != nil {
		return err
	}
	gossip := p.Exchange.Gossip(p.target.Gossip()) // taken first, so that it tells of nothing that is not written
	progress, err := p.target.Prepare(func(keep func(id.Hash)) (bool, error) { return p.live(ctx, keep) })
	if err != nil {
		return err
	}
	u := &upload{pass: p, step: Step{Label: "sending"}}
	u.batch.flush = func(hashes []id.Hash, size int64) error { return u.send(ctx, hashes, size) }
	covered, err := u.drawer(ctx, &progress)
	if err != nil {
		return err
	}
	if err := p.pushSegments(ctx, covered); err != nil {
		return err
	}
	if err := u.blobs(ctx, &progress); err != nil {
		return err
	}
	return p.target.Commit(ctx, progress, gossip)
}

// current calls fn with the content of an author's events in (after, last] that nothing has replaced.
func (p *pass) current(author id.Machine, after, last uint64, fn func(content.Ref) error) error {
	if after >= last {
		return nil
	}
	return p.Ledger.Events(author, after, func(e ledger.Entry) (bool, error) {
		ref, err := p.Tree.Unreplaced(e)
		if err == nil && ref.Size > 0 && ref.Valid() {
			err = fn(ref)
		}
		return e.N < last, err
	})
}

// durable lists the blobs that belong on a folder or bucket.
func (p *pass) durable() (refs []content.Ref) {
	for _, b := range p.Catalog.Listing().Blobs() {
		if p.keepsBlobs && b.Durable && b.Live(p.Now()) && !slices.Contains(refs, b.Ref) {
			refs = append(refs, b.Ref)
		}
	}
	return refs
}

// live names every chunk that the target must keep. It cannot when this machine sees only part of the drawer.
func (p *pass) live(ctx context.Context, keep func(id.Hash)) (complete bool, err error) {
	if !p.allowed(roster.Drawer) || len(p.Ledger.Forks()) > 0 || p.Ledger.Recovering() {
		return false, nil
	}
	walk := func(ref content.Ref) error {
		defer p.Content.Hold(ref)()
		if err := p.pullPages(ctx, []content.Ref{ref}); err != nil {
			return err
		}
		return p.Content.Walk(ref, func(c content.Chunk) error {
			keep(c.Hash)
			return ctx.Err()
		})
	}
	for author, count := range p.Ledger.Counts() {
		if err := p.current(author, 0, count, walk); err != nil {
			return false, err
		}
	}
	for _, ref := range p.durable() {
		if err := walk(ref); err != nil {
			return false, err
		}
	}
	return true, nil
}

// upload sends the chunks that the target lacks.
type upload struct {
	*pass
	batch  batcher
	step   Step
	missed int // chunks that are on neither side
}

// drawer sends current content from where progress stands, and returns the heads whose events it has covered.
func (u *upload) drawer(ctx context.Context, progress *vault.Progress) (heads, error) {
	if !u.allowed(roster.Drawer) {
		return u.Ledger.Heads(), nil
	}
	whole, counts := u.Tree.Progress().Whole, u.Ledger.Counts()
	done := map[id.Machine]uint64{}
	if !withdrawn(progress.Whole, counts) || !u.keepsBlobs {
		maps.Copy(done, progress.Whole)
	}
	files := map[id.Machine][]content.Ref{}
	for author, count := range counts {
		err := u.current(author, done[author], count, func(ref content.Ref) error {
			files[author] = append(files[author], ref)
			u.step.Total += ref.Size
			return ctx.Err()
		})
		if err != nil {
			return nil, err
		}
	}
	for author, count := range counts {
		all, err := u.files(files[author]...)
		if err != nil {
			return nil, err
		} else if all {
			done[author] = max(done[author], min(whole[author], count))
		}
	}
	progress.Whole = done
	return u.latecomers(counts)
}

// withdrawn reports that events have stopped counting, so that versions which they replaced may be current again.
func withdrawn(before, now map[id.Machine]uint64) bool {
	for author, n := range before {
		if n > now[author] {
			return true
		}
	}
	return false
}

// latecomers sends the content of events that came during the upload, since one may have replaced a version that was
// then left out.
func (u *upload) latecomers(counts map[id.Machine]uint64) (heads, error) {
	if err := u.Ledger.Flush(); err != nil {
		return nil, err
	}
	var refs []content.Ref
	ours := u.Ledger.Heads()
	for author, head := range ours {
		if head.Events <= counts[author] {
			continue
		}
		err := u.Ledger.Events(author, counts[author], func(e ledger.Entry) (bool, error) {
			refs = append(refs, tree.Refs(e)...)
			return e.N < head.Events, nil
		})
		if err != nil {
			return nil, err
		}
	}
	_, err := u.files(refs...)
	return ours, err
}

func (u *upload) blobs(ctx context.Context, progress *vault.Progress) error {
	if !u.allowed(roster.Blobs) {
		return nil
	}
	var done []id.Hash
	for _, ref := range u.durable() {
		all := slices.Contains(progress.Blobs, ref.Hash)
		if !all {
			u.step.Total += ref.Size
			if err := u.pullPages(ctx, []content.Ref{ref}); err != nil {
				return err
			}
			var err error
			if all, err = u.files(ref); err != nil {
				return err
			}
		}
		if all {
			done = append(done, ref.Hash)
		}
	}
	progress.Blobs = done
	return nil
}

// files sends files, and reports whether the target now has all of them.
func (u *upload) files(refs ...content.Ref) (all bool, err error) {
	missed := u.missed
	for _, ref := range refs {
		err := u.Content.Walk(ref, func(c content.Chunk) error {
			if c.Page && !u.Content.Has(c.Hash) {
				u.missed++ // what it lists is unknown
			}
			return u.batch.add(c)
		})
		if errors.Is(err, content.ErrCorrupt) {
			u.missed++
		} else if err != nil {
			return false, err
		}
	}
	err = u.batch.finish()
	return u.missed == missed, err
}

func (u *upload) send(ctx context.Context, hashes []id.Hash, size int64) error {
	lacking, err := u.target.LackingChunks(ctx, hashes)
	if err != nil || ctx.Err() != nil {
		return errors.Join(err, ctx.Err())
	}
	var chunks []content.Delivery
	var elsewhere []id.Hash
	for _, hash := range lacking {
		if wire, err := u.Content.Wire(hash); errors.Is(err, content.ErrMissing) {
			elsewhere = append(elsewhere, hash)
		} else if err != nil {
			return err
		} else {
			chunks = append(chunks, content.Delivery{Hash: hash, Wire: wire})
		}
	}
	// A retired pack may have the only copy, as of a durable blob whose seeder is gone.
	err = u.target.ReadChunks(ctx, elsewhere, func(found []content.Delivery) error { chunks = append(chunks, found...); return nil })
	if err == nil && len(chunks) > 0 {
		err = u.target.WriteChunks(ctx, chunks)
	}
	u.missed += len(lacking) - len(chunks)
	u.summary.Sent.Bytes += wireSize(chunks)
	if u.step.Done = min(u.step.Done+size, u.step.Total); len(chunks) > 0 {
		u.report(u.step)
	}
	return err
}

func (p *pass) pushSegments(ctx context.Context, ours heads) error {
	spans, err := p.target.LackingSegments(ctx, ours)
	if err != nil {
		return err
	}
	for _, span := range spans {
		for span.To = min(span.To, ours[span.Machine].Seq); span.From <= span.To; {
			run, segments, err := p.readRun(span)
			if errors.Is(err, ledger.ErrDamaged) {
				p.note("a damaged part of the ledger was not sent; run: longdrawer check --repair")
				break
			} else if err != nil {
				return err
			}
			if err := p.target.WriteSegments(ctx, run, segments); err != nil {
				return err
			}
			span.From = run.To + 1
		}
	}
	return nil
}

// readRun reads the first segments of a span, and counts them as sent.
func (p *pass) readRun(span ledger.Span) (run ledger.Span, segments [][]byte, err error) {
	size := 0
	for seq := span.From; seq <= span.To && size < runSize; seq++ {
		raw, err := p.Ledger.Segment(span.Machine, seq)
		if err != nil {
			return run, nil, err
		}
		segments, size = append(segments, raw), size+len(raw)
	}
	run = ledger.Span{Machine: span.Machine, From: span.From, To: span.From + uint64(len(segments)) - 1}
	before, err1 := p.Ledger.HeadAt(run.Machine, run.From-1)
	after, err2 := p.Ledger.HeadAt(run.Machine, run.To)
	p.summary.Sent.Changes += max(after.Events, before.Events) - before.Events
	p.summary.Sent.Bytes += int64(size)
	return run, segments, errors.Join(err1, err2)
}
