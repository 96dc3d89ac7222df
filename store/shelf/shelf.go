// Package shelf is this machine's own part in the blobs: what it seeded, what it pinned, what it holds whole, and the
// bounded cache of what it read lazily. It gives back the disk of whatever has expired, been revoked or grown cold.
package shelf

import (
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"longdrawer/store/bell"
	"longdrawer/store/catalog"
	"longdrawer/store/content"
	"longdrawer/store/id"
	"longdrawer/store/kv"
)

var holdingPrefix, cachePrefix = []byte("sh"), []byte("sc")

// Options are the parts that a Shelf works with.
type Options struct {
	DB      *kv.DB
	Content *content.Store
	Catalog *catalog.Catalog
	Self    id.Machine
	Traits  catalog.Traits
	// CacheSize bounds the lazily read chunks, in bytes.
	CacheSize int64
	// Evict frees the disk of those chunks that nothing else needs.
	Evict func(ctx context.Context, chunks []id.Hash) error
	Now   func() time.Time
	Log   *slog.Logger
}

// Shelf is safe for concurrent use.
type Shelf struct {
	o       Options
	changed bell.Bell
	filled  bell.Bell // the cache has grown
	closed  bell.Bell // a reader has finished

	adding  sync.RWMutex // held for reading from the end of an import until a root names it
	writing sync.Mutex   // held while a holding or the cache changes on disk

	mu   sync.Mutex
	held map[id.Hash]*holding
}

// record is the stored part of a holding.
type record struct {
	Ref    content.Ref `json:"content"`
	Pinned bool        `json:"pinned,omitempty"`
	// Added says that it was added here, which holds even if this machine has since taken a new identity.
	Added bool `json:"added,omitempty"`
	// Whole says that every chunk that is here stays, outside the cache.
	Whole   bool    `json:"whole,omitempty"`
	Verdict verdict `json:"verdict,omitempty"`
}

// holding is a blob of which this machine may have some bytes.
type holding struct {
	record
	cache
	fetched int64 // since the daemon started
}

// Open loads the shelf.
func Open(o Options) (*Shelf, error) {
	s := &Shelf{o: o, held: map[id.Hash]*holding{}}
	err := o.DB.View(func(tx *kv.Txn) error {
		return tx.Scan(holdingPrefix, nil, func(key, val []byte) (bool, error) {
			h := s.holding(id.Hash(key[len(holdingPrefix):]))
			return true, json.Unmarshal(val, &h.record)
		})
	})
	if err == nil {
		err = s.loadCache()
	}
	if err != nil {
		return nil, fmt.Errorf("load the blobs held here: %w", err)
	}
	return s, nil
}

// Changed returns a channel that is closed when a blob may next have come, gone or been pinned. It needs Run.
func (s *Shelf) Changed() <-chan struct{} { return s.changed.Wait() }

// Blobs lists what can be read here, newest first: the live blobs, and expired ones that are pinned.
func (s *Shelf) Blobs() []catalog.Blob {
	return slices.DeleteFunc(slices.Clone(s.o.Catalog.Listing().Blobs()), func(b catalog.Blob) bool { return !s.readable(b) })
}

// ByName returns the readable blob that has the name.
func (s *Shelf) ByName(name string) (catalog.Blob, bool) {
	b, ok := s.o.Catalog.Listing().Named(name)
	return b, ok && s.readable(b)
}

// ByHash returns the newest readable offer of those bytes.
func (s *Shelf) ByHash(h id.Hash) (catalog.Blob, bool) {
	for _, b := range s.o.Catalog.Listing().Offers(h) {
		if s.readable(b) {
			return b, true
		}
	}
	return catalog.Blob{}, false
}

// Withdrawn reports whether a blob is known and must no longer be served. One that this machine has yet to hear of is not.
func (s *Shelf) Withdrawn(h id.Hash) bool {
	_, ok := s.ByHash(h)
	return !ok && len(s.o.Catalog.Listing().Offers(h)) > 0
}

func (s *Shelf) readable(b catalog.Blob) bool {
	return b.Live(s.o.Now()) || !b.Revoked && s.Pinned(b.Hash)
}

// Corrupt reports whether a blob has failed the check against its SHA-256. It is then neither read nor served.
func (s *Shelf) Corrupt(h id.Hash) bool {
	r := s.record(h)
	if r.Verdict != mismatched {
		return false
	}
	b, _ := s.ByHash(h)
	return b.Ref == r.Ref // a newer offer may have put it right
}

// Wanted reports whether this machine should hold all of a blob: it seeded it, is a target of it or pinned it.
func (s *Shelf) Wanted(h id.Hash) bool {
	r := s.record(h)
	return slices.ContainsFunc(s.o.Catalog.Listing().Offers(h), func(b catalog.Blob) bool {
		return s.readable(b) && (r.Added || r.Pinned || b.Seeder == s.o.Self || b.Aims(s.o.Traits))
	})
}

// Pinned reports whether a blob is pinned here.
func (s *Shelf) Pinned(h id.Hash) bool { return s.record(h).Pinned }

func (s *Shelf) record(h id.Hash) record {
	s.mu.Lock()
	defer s.mu.Unlock()
	if held := s.held[h]; held != nil {
		return held.record
	}
	return record{}
}

// holding makes the holding if there is none. The caller holds mu.
func (s *Shelf) holding(h id.Hash) *holding {
	if s.held[h] == nil {
		s.held[h] = &holding{}
	}
	return s.held[h]
}

// update changes a blob's record, on disk first.
func (s *Shelf) update(h id.Hash, ref content.Ref, change func(*record)) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	old := s.record(h)
	r := old
	if r.Ref != ref {
		r.Ref, r.Verdict = ref, unverified
	}
	if change(&r); r == old {
		return nil
	}
	raw, err := json.Marshal(r)
	if err != nil {
		return err
	}
	if err := s.o.DB.Update(func(tx *kv.Txn) error { return tx.Set(slices.Concat(holdingPrefix, h[:]), raw) }); err != nil {
		return err
	}
	s.mu.Lock()
	s.holding(h).record = r
	s.mu.Unlock()
	s.changed.Ring()
	return nil
}
