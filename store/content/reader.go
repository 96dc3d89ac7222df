package content

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
)

// Reader reads one Ref, which it holds against collection until Close. It is safe for concurrent use.
type Reader struct {
	store   *Store
	ref     Ref
	fetcher Fetcher
	holding bool

	mu     sync.Mutex
	closed bool
	path   [maxDepth]openPage // the pages last used, by depth less one
	run    run
	warmer sync.WaitGroup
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
	if off < 0 {
		return 0, errOffset
	}
	if err := r.ref.check(); err != nil {
		return 0, err
	}
	want := int(min(int64(len(p)), max(r.ref.Size-off, 0)))
	if r.ref.Depth > 0 && want > 0 {
		r.advance(off, int64(want))
	}
	var at span
	for n < want {
		pos := off + int64(n)
		if at, err = r.locate(ctx, pos, nil); err != nil {
			return n, err
		}
		part := p[n:min(int64(want), at.end()-off)]
		if err = r.obtain(ctx, at, func() error { return r.store.copyChunk(part, at.Ref, pos-at.off) }); err != nil {
			return n, err
		}
		n += len(part)
	}
	if r.ref.Depth > 0 && want > 0 {
		r.readAhead(ctx, at)
	}
	if n < len(p) {
		return n, io.EOF
	}
	return n, nil
}

// copyChunk fills p from an offset in a chunk.
func (s *Store) copyChunk(p []byte, chunk Ref, off int64) error {
	var plain []byte
	if chunk.Size < minChunk && int64(len(p)) == chunk.Size { // a small file, read whole: nothing to cache
		lent, err := s.readPlain(chunk.Hash)
		if err != nil {
			return err
		}
		defer lent.end()
		plain = lent.data
	} else {
		cached, err := s.cache.get(chunk.Hash, s.readPlain)
		if err != nil {
			return err
		}
		defer s.cache.release(cached)
		plain = cached.plain.data
	}
	if int64(len(plain)) != chunk.Size {
		return fmt.Errorf("%w: chunk %s has %d bytes, not %d", ErrCorrupt, chunk.Hash.Short(), len(plain), chunk.Size)
	}
	copy(p, plain[off:])
	return nil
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
