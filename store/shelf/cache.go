package shelf

import (
	"cmp"
	"encoding/binary"
	"maps"
	"slices"
	"time"

	"longdrawer/store/content"
	"longdrawer/store/id"
	"longdrawer/store/kv"
)

const (
	// A batch is the unit of eviction. On disk it is a list of hash and size.
	batchBytes = 4 << 20
	entrySize  = len(id.Hash{}) + 4

	// While a blob is being read, the newest readAhead bytes of it stay, however small the cache.
	readingFor = 2 * time.Second
	readAhead  = 64 << 20
)

// cache is one blob's lazily read chunks, oldest first.
type cache struct {
	batches []batch
	pending []content.Chunk // not yet in a batch
	bytes   int64           // of both
	used    time.Time
}

// batch is a stored list of chunks. Its serial is the time at which it was made, and ends its key.
type batch struct {
	serial uint64
	bytes  int64
}

func (b batch) key(h id.Hash) []byte {
	return binary.BigEndian.AppendUint64(slices.Concat(cachePrefix, h[:]), b.serial)
}

func encodeBatch(chunks []content.Chunk) (raw []byte) {
	for _, c := range chunks {
		raw = binary.BigEndian.AppendUint32(append(raw, c.Hash[:]...), uint32(c.Size))
	}
	return raw
}

func decodeBatch(raw []byte) (chunks []content.Chunk) {
	for ; len(raw) >= entrySize; raw = raw[entrySize:] {
		chunks = append(chunks, content.Chunk{Hash: id.Hash(raw), Size: int(binary.BigEndian.Uint32(raw[entrySize-4:]))})
	}
	return chunks
}

func sizeOf(chunks []content.Chunk) (bytes int64) {
	for _, c := range chunks {
		bytes += int64(c.Size)
	}
	return bytes
}

func (s *Shelf) loadCache() error {
	return s.o.DB.View(func(tx *kv.Txn) error {
		return tx.Scan(cachePrefix, nil, func(key, val []byte) (bool, error) {
			h := s.holding(id.Hash(key[len(cachePrefix):]))
			b := batch{binary.BigEndian.Uint64(key[len(key)-8:]), sizeOf(decodeBatch(val))}
			h.batches, h.bytes, h.used = append(h.batches, b), h.bytes+b.bytes, time.Unix(0, int64(b.serial))
			return true, nil
		})
	})
}

// Use notes a read of a blob, for the cache, and reports whether the blob may still be read.
func (s *Shelf) Use(h id.Hash) bool {
	if _, ok := s.ByHash(h); !ok || s.Corrupt(h) {
		return false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.holding(h).used = s.o.Now()
	return true
}

// Arrived charges chunks that were fetched for a blob to the cache, unless the blob is kept whole.
func (s *Shelf) Arrived(h id.Hash, chunks []content.Chunk) {
	s.mu.Lock()
	defer s.mu.Unlock()
	held := s.holding(h)
	for _, c := range chunks {
		if c.Page { // a few parts in ten thousand, kept so that the rest can still be found
			continue
		}
		if held.fetched += int64(c.Size); !held.Whole {
			held.pending, held.bytes = append(held.pending, c), held.bytes+int64(c.Size)
			s.filled.Ring()
		}
	}
}

// Fetched counts the bytes that have arrived for a blob. Only its growth means anything.
func (s *Shelf) Fetched(h id.Hash) int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	if held := s.held[h]; held != nil {
		return held.fetched
	}
	return 0
}

// HasSome reports whether this machine may have any of a blob.
func (s *Shelf) HasSome(h id.Hash) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	held := s.held[h]
	return held != nil && (held.Whole || held.bytes > 0)
}

// storePending turns pending chunks into batches. Those lost in a crash are garbage, which is collected.
func (s *Shelf) storePending() error {
	s.writing.Lock()
	defer s.writing.Unlock()
	for h, held := range s.holdings() {
		for pending := held.pending; len(pending) > 0; {
			n, b := 0, batch{serial: uint64(s.o.Now().UnixNano())}
			for ; n < len(pending) && b.bytes < batchBytes; n++ {
				b.bytes += int64(pending[n].Size)
			}
			if len(held.batches) > 0 {
				b.serial = max(b.serial, held.batches[len(held.batches)-1].serial+1)
			}
			if err := s.o.DB.Update(func(tx *kv.Txn) error { return tx.Set(b.key(h), encodeBatch(pending[:n])) }); err != nil {
				return err
			}
			pending, held.batches = pending[n:], append(held.batches, b)
			s.mu.Lock()
			s.held[h].pending, s.held[h].batches = s.held[h].pending[n:], held.batches
			s.mu.Unlock()
		}
	}
	return nil
}

// holdings is a copy of every holding.
func (s *Shelf) holdings() map[id.Hash]holding {
	s.mu.Lock()
	defer s.mu.Unlock()
	all := make(map[id.Hash]holding, len(s.held))
	for h, held := range s.held {
		all[h] = *held
	}
	return all
}

// trim brings a cache that is over its bound to nine tenths of it, from the blobs read longest ago, oldest chunks first.
// It returns the chunks to evict, and whether it spared some for a reader and should be run again.
func (s *Shelf) trim() (evict []id.Hash, spared bool, err error) {
	s.writing.Lock()
	defer s.writing.Unlock()
	all := s.holdings()
	var total int64
	for _, held := range all {
		total += held.bytes
	}
	// The cache never keeps the disk below min_free.
	space := s.o.Content.Space()
	bound := max(min(s.o.CacheSize, total+space.Free-space.MinFree), 0)
	if total <= bound {
		return nil, false, nil
	}
	for _, h := range slices.SortedFunc(maps.Keys(all), func(a, b id.Hash) int { return all[a].used.Compare(all[b].used) }) {
		held, n := all[h], 0
		reading := s.o.Now().Sub(held.used) < readingFor
		for ; n < len(held.batches) && total > bound/10*9 && (!reading || held.bytes > readAhead); n++ {
			total, held.bytes = total-held.batches[n].bytes, held.bytes-held.batches[n].bytes
		}
		dropped, dropErr := s.dropBatches(h, held.batches[:n])
		evict, err = append(evict, dropped...), cmp.Or(err, dropErr)
	}
	return evict, total > bound, err
}

// dropBatches forgets a blob's oldest batches and returns their chunks. The caller holds writing.
func (s *Shelf) dropBatches(h id.Hash, oldest []batch) (chunks []id.Hash, err error) {
	for _, b := range oldest {
		err := s.o.DB.Update(func(tx *kv.Txn) error {
			raw, _ := tx.Get(b.key(h)) // what cannot be read is left to the collector
			for _, c := range decodeBatch(raw) {
				chunks = append(chunks, c.Hash)
			}
			return tx.Delete(b.key(h))
		})
		if err != nil {
			return chunks, err
		}
		s.mu.Lock()
		held := s.held[h]
		held.batches, held.bytes = held.batches[1:], held.bytes-b.bytes
		s.mu.Unlock()
	}
	return chunks, nil
}

// uncache takes all of a blob out of the cache's account, and returns the chunks that were in it.
func (s *Shelf) uncache(h id.Hash) ([]id.Hash, error) {
	s.writing.Lock()
	defer s.writing.Unlock()
	s.mu.Lock()
	held := s.holding(h)
	pending, batches := held.pending, held.batches
	held.pending, held.bytes = nil, held.bytes-sizeOf(pending)
	s.mu.Unlock()
	chunks, err := s.dropBatches(h, batches)
	for _, c := range pending {
		chunks = append(chunks, c.Hash)
	}
	return chunks, err
}
