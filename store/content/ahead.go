package content

import "context"

const (
	// aheadAfter is how much must be read in order before any is read ahead, so that a peek costs a chunk or two.
	aheadAfter = 384 << 10
	maxAhead   = 16 << 20
	// warmAhead is how far ahead chunks that are here are read and verified, beside the reader.
	warmAhead = 8 << 20
	// warmers is how many of them at once, so that the disk works while one is hashed.
	warmers = 8
	// reorder is how far the kernel's concurrent requests may stray from their order.
	reorder = 1 << 20
)

// run is a stretch of sequential reading.
type run struct {
	next   int64 // where reading has got to
	length int64
	asked  int64 // the fetcher knows what is missing up to here
	warmed int64
	ctx    context.Context // of the read-ahead, once there is any
	cancel context.CancelFunc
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
		r.run = run{warmed: off}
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
func (r *Reader) readAhead(last span) {
	r.mu.Lock()
	window := r.run.window()
	ask := r.fetcher != nil && r.sparse.Load() && window > 0 && r.run.asked < min(r.run.next+window*3/4, r.ref.Size)
	r.run.warmed = max(r.run.warmed, last.end())
	if window > 0 && !r.closed && r.run.warmed < min(r.run.next+warmAhead/2, r.ref.Size) {
		for ; r.warming < warmers; r.warming++ {
			r.warmer.Go(r.warm)
		}
	}
	r.mu.Unlock()
	if ask {
		r.askAhead(last, false)
	}
}

// askAhead asks for what is missing in the window after a span: all of that if the reader is stalled, and otherwise
// only what has not been asked for.
func (r *Reader) askAhead(at span, stalled bool) {
	var missing []Chunk
	r.mu.Lock()
	pos, end := at.end(), min(r.run.next+r.run.window(), r.ref.Size)
	if !stalled {
		pos = max(pos, r.run.asked)
	}
	r.mu.Unlock()
	for pos < end {
		next, known := r.peek(pos)
		if !known || !r.store.Has(next.Hash) {
			missing = append(missing, next.chunk())
		}
		if !known {
			break
		}
		pos = next.end()
	}
	r.mu.Lock()
	if at.Depth == 0 { // what lies under a page has yet to be asked for
		r.run.asked = pos
	}
	ask := len(missing) > 0 && !r.closed
	if ask && r.run.ctx == nil {
		r.run.ctx, r.run.cancel = context.WithCancel(context.Background())
		r.store.streaming.Add(1)
	}
	ctx := r.run.ctx
	r.mu.Unlock()
	if ask {
		r.fetcher.FetchAhead(ctx, missing)
	}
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

// Preload reads and verifies what is here of a short file that is about to be read. The read meets any error.
func (s *Store) Preload(ref Ref) {
	_ = s.Walk(ref, func(c Chunk) error {
		if !c.Page && c.Size >= minChunk { // a smaller one is read past the cache
			s.preload(c.Hash)
		}
		return nil
	})
}

// warm brings the next chunks into the cache, until it is far enough ahead or meets one that is not here.
func (r *Reader) warm() {
	for pos, ok := r.nextToWarm(); ok; pos, ok = r.nextToWarm() {
		// The read that wants a chunk meets its error.
		if at, known := r.peek(pos); !known || r.claim(pos, at.end()) && !r.store.preload(at.Hash) {
			r.sparse.Store(true)
			break
		}
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.warming--
}

func (r *Reader) nextToWarm() (pos int64, ok bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	window := min(r.run.window(), warmAhead)
	return r.run.warmed, !r.closed && window > 0 && r.run.warmed < min(r.run.next+window, r.ref.Size)
}

// claim reports whether the chunk from pos to end is this warmer's.
func (r *Reader) claim(pos, end int64) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.run.warmed != pos {
		return false
	}
	r.run.warmed = end
	return true
}
