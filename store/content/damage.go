package content

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"

	"longdrawer/store/id"
	"longdrawer/store/kv"
)

// damage is the chunks found rotten that the index does not know of yet. A read cannot tell it at once, because
// the read may be inside a transaction, or the disk full.
type damage struct {
	mu       sync.Mutex
	suspects map[id.Hash]entry
}

func (e entry) same(other entry) bool {
	return e.record == other.record && bytes.Equal(e.wire, other.wire)
}

func (d *damage) suspect(h id.Hash) (entry, bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	e, ok := d.suspects[h]
	return e, ok
}

// condemn deals with a chunk that failed its hash, and returns the error for the read.
func (s *Store) condemn(h id.Hash, e entry, cause error) error {
	if now, err := s.lookup(h); err != nil || !now.same(e) {
		return ErrMissing // collected while it was being read
	}
	s.log.Error("a stored chunk is damaged", "chunk", h, "error", cause)
	s.damage.mu.Lock()
	defer s.damage.mu.Unlock()
	if s.damage.suspects == nil {
		s.damage.suspects = map[id.Hash]entry{}
	}
	s.damage.suspects[h] = e
	s.whole.forget()
	s.rotted.Ring()
	return fmt.Errorf("%w: %w", ErrMissing, cause)
}

// flush marks the suspects as damaged in the index.
func (d *damage) flush(db *kv.DB) error {
	d.mu.Lock()
	suspects := maps.Clone(d.suspects)
	d.mu.Unlock()
	return updateEach(db, slices.Collect(maps.Keys(suspects)), func(tx *kv.Txn, h id.Hash) error {
		tx.OnCommit(func() {
			d.mu.Lock()
			defer d.mu.Unlock()
			delete(d.suspects, h)
		})
		return markDamaged(tx, h, suspects[h])
	})
}

func markDamaged(tx *kv.Txn, h id.Hash, rotten entry) error {
	e, err := getEntry(tx, h)
	if errors.Is(err, ErrMissing) || err == nil && !e.same(rotten) {
		return nil
	} else if err != nil {
		return err
	}
	e.flags |= flagDamaged
	return errors.Join(tx.Set(hashKey(chunkPrefix, h), e.encode()), tx.Set(hashKey(damagePrefix, h), nil))
}

// Rotted returns a channel that is closed when another chunk is found rotten.
func (s *Store) Rotted() <-chan struct{} { return s.rotted.Wait() }

// Damaged lists the chunks that were found rotten and have been neither replaced nor collected.
func (s *Store) Damaged() ([]id.Hash, error) {
	_ = s.damage.flush(s.db) // on a full disk they stay suspects, and are listed all the same
	s.damage.mu.Lock()
	hashes := slices.Collect(maps.Keys(s.damage.suspects))
	s.damage.mu.Unlock()
	err := s.db.View(func(tx *kv.Txn) error {
		return tx.Scan([]byte(damagePrefix), nil, func(key, _ []byte) (bool, error) {
			hashes = append(hashes, id.Hash(key[len(damagePrefix):]))
			return true, nil
		})
	})
	return hashes, err
}
