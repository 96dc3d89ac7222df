package shelf

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"longdrawer/store/bell"
	"longdrawer/store/content"
	"longdrawer/store/id"
	"longdrawer/store/kv"
)

const (
	// tidyEvery bounds a sleep, since timers stand still while a laptop is suspended and expiry does not.
	tidyEvery = time.Minute
	// tidyPause spaces the rounds while chunks keep arriving, or an eviction has been put off.
	tidyPause = 250 * time.Millisecond
)

// Run gives back disk as blobs expire, are revoked or fall out of the cache, until ctx ends.
func (s *Shelf) Run(ctx context.Context) error {
	var loops sync.WaitGroup
	for _, loop := range []func(context.Context){s.watch, s.keepTidy, s.audit} {
		loops.Go(func() { loop(ctx) })
	}
	loops.Wait()
	_ = s.storePending() // otherwise the chunks are only fetched again
	return nil
}

func (s *Shelf) keepTidy(ctx context.Context) {
	for failing := false; ctx.Err() == nil; {
		filled, changed := s.filled.Wait(), s.changed.Wait()
		again, err := s.Tidy(ctx)
		if err != nil && !failing && ctx.Err() == nil {
			s.o.Log.Warn("blobs cannot be evicted yet", "error", err)
		}
		failing = err != nil
		wait := tidyEvery
		if again {
			wait = tidyPause
		}
		select {
		case <-ctx.Done():
		case <-changed:
		case <-time.After(wait):
		case <-filled:
			bell.Pause(ctx, tidyPause)
		}
	}
}

// watch rings Changed when the catalog changes and when a blob expires.
func (s *Shelf) watch(ctx context.Context) {
	for ctx.Err() == nil {
		changed, wait := s.o.Catalog.Changed(), tidyEvery
		s.changed.Ring()
		now := s.o.Now()
		for _, b := range s.o.Catalog.Listing().Blobs() {
			if b.Expires.After(now) {
				wait = min(wait, b.Expires.Sub(now))
			}
		}
		select {
		case <-ctx.Done():
		case <-changed:
		case <-time.After(wait):
		}
	}
}

// Tidy is one round of Run. It reports whether it left something for another.
func (s *Shelf) Tidy(ctx context.Context) (again bool, err error) {
	s.adding.Lock()
	defer s.adding.Unlock()
	var evict []id.Hash
	for h, held := range s.holdings() {
		if _, readable := s.ByHash(h); !readable {
			chunks, dropErr := s.drop(h, s.refOf(h, held))
			evict, err = append(evict, chunks...), errors.Join(err, dropErr)
		} else if held.Whole && !s.Wanted(h) {
			err = errors.Join(err, s.demote(h, held.Ref))
		}
	}
	err = errors.Join(err, s.storePending())
	cold, again, trimErr := s.trim()
	if evict = append(evict, cold...); len(evict) > 0 {
		err = errors.Join(err, s.o.Evict(ctx, evict))
	}
	return again, errors.Join(err, trimErr)
}

// drop forgets a blob, and returns its chunks.
func (s *Shelf) drop(h id.Hash, ref content.Ref) ([]id.Hash, error) {
	chunks, err := s.uncache(h)
	if err != nil {
		return chunks, err
	}
	s.writing.Lock()
	defer s.writing.Unlock()
	if err := s.o.DB.Update(func(tx *kv.Txn) error { return tx.Delete(slices.Concat(holdingPrefix, h[:])) }); err != nil {
		return chunks, err
	}
	s.mu.Lock()
	delete(s.held, h)
	s.mu.Unlock()
	s.eachHere(ref, func(c content.Chunk) { chunks = append(chunks, c.Hash) })
	return chunks, nil
}

// refOf is the content of a holding. One that was only read has no record of its own.
func (s *Shelf) refOf(h id.Hash, held holding) content.Ref {
	if offers := s.o.Catalog.Listing().Offers(h); held.Ref.Size == 0 && len(offers) > 0 {
		return offers[0].Ref
	}
	return held.Ref
}

// demote moves a blob that was kept whole into the cache.
func (s *Shelf) demote(h id.Hash, ref content.Ref) error {
	var chunks []content.Chunk
	seen := map[id.Hash]bool{}
	s.eachHere(ref, func(c content.Chunk) {
		if !seen[c.Hash] {
			seen[c.Hash], chunks = true, append(chunks, c)
		}
	})
	if err := s.update(h, ref, func(r *record) { r.Whole = false }); err != nil {
		return err
	}
	s.Arrived(h, chunks)
	return nil
}

// Roots keeps what a collection must leave: the blobs kept whole, as far as they are here, and the cached chunks
// with their list pages.
func (s *Shelf) Roots(w *content.Sweep) error {
	var err error
	for _, b := range s.Blobs() {
		if b.Seeder == s.o.Self {
			err = errors.Join(err, w.Keep(b.Ref))
		}
	}
	for h, held := range s.holdings() {
		if held.Whole {
			err = errors.Join(err, w.Keep(held.Ref))
			continue
		}
		_ = s.o.Content.Walk(s.refOf(h, held), func(c content.Chunk) error { // what lies past a malformed page is not here
			if c.Page {
				w.KeepChunk(c.Hash)
			}
			return nil
		})
		for _, c := range held.pending {
			w.KeepChunk(c.Hash)
		}
	}
	return errors.Join(err, s.o.DB.View(func(tx *kv.Txn) error {
		return tx.Scan(cachePrefix, nil, func(_, val []byte) (bool, error) {
			for _, c := range decodeBatch(val) {
				w.KeepChunk(c.Hash)
			}
			return true, nil
		})
	}))
}
