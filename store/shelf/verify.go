package shelf

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"hash"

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

// ErrMismatch reports a blob whose chunks are sound, and do not add up to its name.
var ErrMismatch = errors.New("its content does not match its SHA-256")

// Verifier checks one blob against its SHA-256. It is for one goroutine at a time.
type Verifier struct {
	shelf  *Shelf
	blob   catalog.Blob
	sum    hash.Hash
	hashed int64
}

// NewVerifier does no I/O.
func (s *Shelf) NewVerifier(b catalog.Blob) *Verifier {
	return &Verifier{shelf: s, blob: b, sum: sha256.New()}
}

// Verify hashes the blob from where the last call stopped, unless its verdict is on record. One that fails is no longer
// read or served. Until downloaded is closed it waits for missing chunks, so that it keeps pace with a download and
// nothing has to be read back from the disk at the end. With nil it waits for none.
func (v *Verifier) Verify(ctx context.Context, downloaded <-chan struct{}) error {
	s, b, result := v.shelf, v.blob, unverified
	if r := s.record(b.Hash); r.Ref == b.Ref {
		result = r.Verdict
	}
	if result == unverified {
		if err := v.hash(ctx, downloaded); err != nil {
			return err
		}
		if result = verified; id.Hash(v.sum.Sum(nil)) != b.Hash {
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

func (v *Verifier) hash(ctx context.Context, downloaded <-chan struct{}) error {
	store, size := v.shelf.o.Content, v.blob.Ref.Size
	reader := store.NewReader(v.blob.Ref, arrivals{store, downloaded})
	defer reader.Close()
	for buf := make([]byte, 256<<10); v.hashed < size; {
		n, err := reader.ReadAt(ctx, buf[:min(int64(len(buf)), size-v.hashed)], v.hashed)
		if err = errors.Join(err, ctx.Err()); err != nil {
			return err
		}
		v.sum.Write(buf[:n])
		v.hashed += int64(n)
	}
	return nil
}

// arrivals is a Fetcher that only waits for what a download brings.
type arrivals struct {
	store      *content.Store
	downloaded <-chan struct{}
}

func (arrivals) FetchAhead(context.Context, []content.Chunk) {}

func (a arrivals) Fetch(ctx context.Context, _ content.Ref, chunk content.Chunk) error {
	for over := a.downloaded == nil; ; {
		arrived := a.store.Arrived()
		switch {
		case a.store.Has(chunk.Hash):
			return nil
		case over:
			return content.ErrMissing
		}
		select {
		case <-arrived:
		case <-a.downloaded:
			over = true
		case <-ctx.Done():
			return ctx.Err()
		}
	}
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
			if err := s.NewVerifier(b).Verify(ctx, nil); errors.Is(err, ErrMismatch) {
				s.o.Log.Warn("a blob is corrupt", "name", b.Name, "error", err)
			}
		}
		select {
		case <-ctx.Done():
		case <-closed:
		}
	}
}
