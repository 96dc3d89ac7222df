package shelf

import (
	"context"
	"errors"
	"io"
	"sync"
	"time"

	"longdrawer/store/catalog"
	"longdrawer/store/content"
	"longdrawer/store/id"
)

// ErrWithdrawn reports a blob that is in the catalog, but revoked or expired.
var ErrWithdrawn = errors.New("the blob has been revoked or has expired")

// Add stores what r holds, and offers it to the fleet for so long. It returns o with Hash, Ref and Expires filled in.
func (s *Shelf) Add(ctx context.Context, r io.Reader, o catalog.Offer, retain time.Duration) (catalog.Offer, error) {
	if err := o.Check(); err != nil {
		return o, err
	}
	// The store protects an import while it runs. From its end until the blob is recorded, evictions wait.
	lock := sync.OnceFunc(s.adding.RLock)
	defer func() {
		lock()
		s.adding.RUnlock()
	}()
	ref, sum, err := s.o.Content.Import(ctx, io.MultiReader(r, atEnd(lock)))
	if err != nil {
		return o, err
	}
	o.Hash, o.Ref = sum, ref
	o.Retain(s.o.Now(), retain)
	if err := s.update(sum, ref, func(r *record) { r.Added, r.Whole, r.Verdict = true, true, verified }); err != nil {
		return o, err
	}
	return o, s.o.Catalog.Add(o)
}

// atEnd is an empty reader that calls itself.
type atEnd func()

func (fn atEnd) Read([]byte) (int, error) {
	fn()
	return 0, io.EOF
}

// Pin keeps a blob here whole, past its expiry too, or with false lets it go.
func (s *Shelf) Pin(h id.Hash, pinned bool) error {
	b, ok := s.ByHash(h)
	switch {
	case ok:
		return s.update(h, b.Ref, func(r *record) { r.Pinned = pinned })
	case pinned:
		return ErrWithdrawn
	}
	return nil
}

// Keep exempts a wanted blob's chunks from the cache's bound, for as long as it is wanted. Call it before a download.
func (s *Shelf) Keep(b catalog.Blob) error {
	if err := s.update(b.Hash, b.Ref, func(r *record) { r.Whole = true }); err != nil {
		return err
	}
	_, err := s.uncache(b.Hash)
	return err
}

// Complete reports whether a blob is kept whole and has matched its SHA-256.
func (s *Shelf) Complete(b catalog.Blob) bool {
	r := s.record(b.Hash)
	return r.Whole && r.Verdict == verified && r.Ref == b.Ref
}

// Here counts the bytes of a blob that are on this machine. It fetches nothing.
func (s *Shelf) Here(b catalog.Blob) (bytes int64) {
	if s.Complete(b) {
		return b.Ref.Size
	}
	s.eachHere(b.Ref, func(c content.Chunk) {
		if !c.Page {
			bytes += int64(c.Size)
		}
	})
	return bytes
}

func (s *Shelf) eachHere(ref content.Ref, fn func(content.Chunk)) {
	_ = s.o.Content.Walk(ref, func(c content.Chunk) error { // what lies past a malformed page is not here
		if s.o.Content.Has(c.Hash) {
			fn(c)
		}
		return nil
	})
}
