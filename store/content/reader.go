package content

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"sync/atomic"
)

// Reader reads one Ref, which it holds against collection until Close. It is safe for concurrent use.
type Reader struct {
	store   *Store
	ref     Ref
	fetcher Fetcher
	holding bool
	sparse  atomic.Bool // a chunk was found missing, so it is worth looking ahead for more

	mu      sync.Mutex
	closed  bool
	path    [maxDepth]openPage // the pages last used, by depth less one
	run     run
	warming int // goroutines in warm
	warmer  sync.WaitGroup
}

type openPage struct {
	ref  Ref
	page page
}

// NewReader does no I/O. With a nil fetcher, reading what is not here is ErrMissing.
func (s *Store) NewReader(ref Ref, fetcher Fetcher) *Reader {
	s.guard.hold(ref)
	return &Reader{store: s, ref: ref, fetcher: fetcher, holding: true}
}

// NewLooseReader is NewReader without the hold, for content that may be evicted while it is open and fetched again.
func (s *Store) NewLooseReader(ref Ref, fetcher Fetcher) *Reader {
	return &Reader{store: s, ref: ref, fetcher: fetcher}
}

// ReadAt fills p, as io.ReaderAt does: it reads less only with an error, which at the end of the file is io.EOF.
// It fetches what is missing or rotten. ctx can end only that wait.
func (r *Reader) ReadAt(ctx context.Context, p []byte, off int64) (n int, err error) {
	err = r.eachPart(ctx, len(p), off, func(part []byte, done func()) {
		n += copy(p[n:], part)
		done()
	})
	if err == nil && n < len(p) {
		err = io.EOF
	}
	return n, err
}

// Lend is ReadAt without the copy. The parts come to size bytes, or fewer at the end of the file. Unless it fails,
// call done after the last use of them, and do not change them.
func (r *Reader) Lend(ctx context.Context, size int, off int64) (parts [][]byte, done func(), err error) {
	var ends []func()
	done = func() {
		for _, end := range ends {
			end()
		}
	}
	err = r.eachPart(ctx, size, off, func(part []byte, end func()) { parts, ends = append(parts, part), append(ends, end) })
	if err != nil {
		done()
		return nil, nil, err
	}
	return parts, done, nil
}

// eachPart lends use the pieces of a range in order, as far as the file goes.
func (r *Reader) eachPart(ctx context.Context, size int, off int64, use func(part []byte, done func())) (err error) {
	if off < 0 {
		return errOffset
	}
	if err := r.ref.check(); err != nil || size == 0 || off >= r.ref.Size {
		return err
	}
	end := off + min(int64(size), r.ref.Size-off)
	if r.ref.Depth > 0 {
		r.advance(off, end-off)
	}
	var at span
	for pos := off; pos < end; pos = at.end() {
		if at, err = r.locate(ctx, pos, nil); err != nil {
			return err
		}
		err = r.obtain(ctx, at, func() error {
			part, done, err := r.store.lendChunk(at.Ref, pos-at.off, min(end, at.end())-pos)
			if err == nil {
				use(part, done)
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	if r.ref.Depth > 0 {
		r.readAhead(at)
	}
	return nil
}

// copyChunk fills p from an offset in a chunk.
func (s *Store) copyChunk(p []byte, chunk Ref, off int64) error {
	part, done, err := s.lendChunk(chunk, off, int64(len(p)))
	if err == nil {
		copy(p, part)
		done()
	}
	return err
}

func (s *Store) lendChunk(chunk Ref, off, size int64) (part []byte, done func(), err error) {
	var plain loan
	if chunk.Size < minChunk && size == chunk.Size { // a small file, read whole: nothing to cache
		plain, err = s.readPlain(chunk.Hash)
		done = plain.end
	} else {
		var held *cached
		held, err = s.cache.get(chunk.Hash, s.readPlain)
		plain, done = held.plain, func() { s.cache.release(held) }
	}
	if err != nil {
		return nil, nil, err
	}
	if int64(len(plain.data)) != chunk.Size {
		done()
		return nil, nil, fmt.Errorf("%w: chunk %s has %d bytes, not %d", ErrCorrupt, chunk.Hash.Short(), len(plain.data), chunk.Size)
	}
	return plain.data[off : off+size], done, nil
}

// obtain runs use, fetching the chunk at a span when use finds it missing.
func (r *Reader) obtain(ctx context.Context, at span, use func() error) error {
	err := use()
	// A second round covers a load that began before the chunk arrived.
	for round := 0; round < 2 && errors.Is(err, ErrMissing) && r.fetcher != nil; round++ {
		if err = r.fetch(ctx, at); err != nil {
			return err
		}
		err = use()
	}
	return err
}

// locate descends to the chunk that holds off, or to the first page on the way that stop accepts.
func (r *Reader) locate(ctx context.Context, off int64, stop func(span) bool) (span, error) {
	at := span{Ref: r.ref}
	for at.Depth > 0 && (stop == nil || !stop(at)) {
		var p page
		err := r.obtain(ctx, at, func() (err error) {
			p, err = r.page(at.Ref)
			return err
		})
		if err != nil {
			return at, err
		}
		at = p.child(at, off)
	}
	return at, nil
}

// child returns the span that holds off, in the page that lies at parent.
func (p page) child(parent span, off int64) span {
	child := p[p.search(off-parent.off)]
	child.off += parent.off
	return child
}

func (r *Reader) page(ref Ref) (page, error) {
	r.mu.Lock()
	open := r.path[ref.Depth-1]
	r.mu.Unlock()
	if open.ref == ref {
		return open.page, nil
	}
	p, err := r.store.page(ref)
	if err == nil {
		r.mu.Lock()
		r.path[ref.Depth-1] = openPage{ref, p}
		r.mu.Unlock()
	}
	return p, err
}

// Close drops the read-ahead and the hold. Closing twice is harmless.
func (r *Reader) Close() {
	r.mu.Lock()
	first := !r.closed
	r.closed = true
	r.endRun()
	r.mu.Unlock()
	r.warmer.Wait()
	if first && r.holding {
		r.store.guard.release(r.ref)
	}
}
