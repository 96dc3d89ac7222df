package shelf

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"longdrawer/store/catalog"
	"longdrawer/store/content"
	"longdrawer/store/id"
)

// verdict is what came of checking all of a blob against its SHA-256.
type verdict string

const (
	unverified verdict = ""
	verified   verdict = "verified"
	mismatched verdict = "mismatched"
)

var (
	// ErrMismatch reports a blob whose chunks are sound, and do not add up to its name.
	ErrMismatch = errors.New("its content does not match its SHA-256")
	// ErrWithdrawn reports a blob that is in the catalog, but revoked or expired.
	ErrWithdrawn = errors.New("the blob has been revoked or has expired")
)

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

// Verify checks a blob that is all here against its SHA-256, once. One that fails is no longer read or served.
func (s *Shelf) Verify(ctx context.Context, b catalog.Blob) error {
	result := unverified
	if r := s.record(b.Hash); r.Ref == b.Ref {
		result = r.Verdict
	}
	if result == unverified {
		sum, err := s.sum(ctx, b.Ref)
		if err != nil {
			return err
		}
		if result = verified; sum != b.Hash {
			result = mismatched
		}
		if err := s.update(b.Hash, b.Ref, func(r *record) { r.Verdict = result }); err != nil {
			return err
		}
	}
	if result == mismatched {
		return fmt.Errorf("%w; add it again on %s", ErrMismatch, b.SeederName)
	}
	return nil
}

// Closed notes that a reader has finished, which may have fetched the last of a blob.
func (s *Shelf) Closed() { s.closed.Ring() }

// audit verifies each blob that lazy reading has completed.
func (s *Shelf) audit(ctx context.Context) {
	for audited := map[id.Hash]int64{}; ctx.Err() == nil; {
		closed := s.closed.Wait()
		for h, held := range s.holdings() {
			b, ok := s.ByHash(h)
			if !ok || held.Whole || held.Verdict != unverified || held.fetched == audited[h] {
				continue
			}
			if audited[h] = held.fetched; !s.o.Content.Complete(b.Ref) {
				continue
			}
			if err := s.Verify(ctx, b); errors.Is(err, ErrMismatch) {
				s.o.Log.Warn("a blob is corrupt", "name", b.Name, "error", err)
			}
		}
		select {
		case <-ctx.Done():
		case <-closed:
		}
	}
}

func (s *Shelf) sum(ctx context.Context, ref content.Ref) (id.Hash, error) {
	reader := s.o.Content.NewReader(ref, nil)
	defer reader.Close()
	whole, buf := sha256.New(), make([]byte, 256<<10)
	for off := int64(0); off < ref.Size; {
		n, err := reader.ReadAt(ctx, buf[:min(int64(len(buf)), ref.Size-off)], off)
		if err = errors.Join(err, ctx.Err()); err != nil {
			return id.Hash{}, err
		}
		whole.Write(buf[:n])
		off += int64(n)
	}
	return id.Hash(whole.Sum(nil)), nil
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
