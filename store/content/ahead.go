package content

import (
	"context"
	"sync/atomic"

	"golang.org/x/sync/errgroup"
)

const (
	// aheadAfter is how much must be read in order before any is read ahead, so that a peek costs a chunk or two.
	aheadAfter = 384 << 10
	maxAhead   = 16 << 20
	// warmAhead is how far ahead chunks that are here are read and verified, beside the reader.
	warmAhead = 8 << 20
	// warmers is how many of them at once, so that the disk works while one is hashed.
	warmers = 4
	// reorder is how far the kernel's concurrent requests may stray from their order.
	reorder = 1 << 20
)

// run is a stretch of sequential reading.
type run struct {
	next    int64 // where reading has got to
	length  int64
	asked   int64 // the fetcher knows what is missing up to here
	warmed  int64
	warming bool
	ctx     context.Context // of the read-ahead, once there is any
	cancel  context.CancelFunc
}

func (r run) window() int64 {
	if r.length < aheadAfter {
		return 0
	}
	return min(4*r.length, maxAhead)
}

// advance notes a read.
func (r *Reader) advance(off, size int64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if slack := min(reorder, 2*size); off < r.run.next-reorder || off > r.run.next+slack {
		r.endRun()
		r.run = run{warming: r.run.warming}
	}
	r.run.length += min(size, max(off+size-r.run.next, 0))
	r.run.next = max(r.run.next, off+size)
}

// endRun drops the read-ahead. The caller holds r.mu.
func (r *Reader) endRun() {
	if r.run.cancel != nil {
		r.run.cancel()
		r.run.ctx, r.run.cancel = nil, nil
		r.store.streaming.Add(-1)
	}
}

// readAhead follows a read that ended in the chunk at last.
func (r *Reader) readAhead(ctx context.Context, last span) {
	r.mu.Lock()
	window := r.run.window()
	ask := r.fetcher != nil && window > 0 && r.run.asked < min(r.run.next+window*3/4, r.ref.Size)
	r.run.warmed = max(r.run.warmed, last.end())
	if window > 0 && !r.run.warming && !r.closed && r.run.warmed < min(r.run.next+warmAhead/2, r.ref.Size) {
		r.run.warming = true
		r.warmer.Go(r.warm)
	}
	r.mu.Unlock()
	if !ask {
		return
	}
	if need := r.need(last, false); len(need.Ahead) > 0 {
		need.Chunk = Chunk{}
		_ = r.fetcher.Fetch(ctx, need) // a chunk that does not come is asked for again when it is read
	}
}

// need asks for the chunk at a span and what is missing in the window after it: all of that if the reader is stalled,
// and otherwise only what has not been asked for.
func (r *Reader) need(at span, stalled bool) Need {
	need := Need{File: r.ref, Chunk: at.chunk()}
	r.mu.Lock()
	pos, end := at.end(), min(r.run.next+r.run.window(), r.ref.Size)
	if !stalled {
		pos = max(pos, r.run.asked)
	}
	r.mu.Unlock()
	for pos < end {
		next, known := r.peek(pos)
		if !known || !r.store.Has(next.Hash) {
			need.Ahead = append(need.Ahead, next.chunk())
		}
		if !known {
			break
		}
		pos = next.end()
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.run.asked = pos
	if len(need.Ahead) == 0 || r.closed {
		return Need{File: need.File, Chunk: need.Chunk}
	}
	if r.run.ctx == nil {
		r.run.ctx, r.run.cancel = context.WithCancel(context.Background())
		r.store.streaming.Add(1)
	}
	need.AheadCtx = r.run.ctx
	return need
}

// peek is locate without fetching: it returns the chunk that holds off, or else the page that is missing.
func (r *Reader) peek(off int64) (at span, known bool) {
	for at = (span{Ref: r.ref}); at.Depth > 0; {
		p, err := r.page(at.Ref)
		if err != nil {
			return at, false
		}
		at = p.child(at, off)
	}
	return at, true
}

// warm brings the next chunks into the cache, until it is far enough ahead or meets one that is not here.
func (r *Reader) warm() {
	var loads errgroup.Group
	loads.SetLimit(warmers)
	var missing atomic.Bool
	for pos, ok := r.nextToWarm(0, 0); ok; {
		at, known := r.peek(pos)
		end := int64(-1)
		if known && !missing.Load() {
			end = at.end()
			loads.Go(func() error {
				if !r.store.preload(at.Hash) {
					missing.Store(true)
				}
				return nil
			})
		}
		pos, ok = r.nextToWarm(pos, end)
	}
	_ = loads.Wait() // none fails: the read that wants a chunk meets its error
}

// nextToWarm notes that the chunk at pos ends at end, or with -1 that it is not here.
func (r *Reader) nextToWarm(pos, end int64) (next int64, ok bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.run.warmed == pos {
		r.run.warmed = max(pos, end)
	}
	limit := min(r.run.next+min(r.run.window(), warmAhead), r.ref.Size)
	r.run.warming = end >= 0 && !r.closed && r.run.window() > 0 && r.run.warmed < limit
	return r.run.warmed, r.run.warming
}
