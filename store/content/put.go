package content

import (
	"encoding/binary"
	"errors"
	"time"

	"longdrawer/store/id"
	"longdrawer/store/kv"
)

// putPlain stores those of the chunks that are new, and pins them all. It returns them with their hashes.
func (s *Store) putPlain(pins *pins, plains ...[]byte) ([]Ref, error) {
	refs := make([]Ref, len(plains))
	var chunks []encoded
	for i, plain := range plains {
		refs[i] = Ref{Hash: id.Sum(plain), Size: int64(len(plain))}
		if i > 0 && refs[i] == refs[i-1] {
			continue
		}
		if pins.add(refs[i].Hash); !s.Has(refs[i].Hash) {
			chunk := encode(refs[i].Hash, plain)
			defer chunk.payload.end()
			chunks = append(chunks, chunk)
		}
	}
	return refs, s.put(chunks)
}

// put writes chunks that have been verified.
func (s *Store) put(chunks []encoded) error {
	if len(chunks) == 0 {
		return nil
	}
	size := 0
	for _, chunk := range chunks {
		size += chunk.wireSize()
	}
	if err := errors.Join(s.admit(int64(size)), s.damage.flush(s.db)); err != nil {
		return err
	}
	s.placing.RLock()
	defer s.placing.RUnlock()
	placed, err := s.place(chunks)
	if err != nil {
		return err
	}
	s.written.Add(int64(size))
	noted := false
	return updateEach(s.db, placed, func(tx *kv.Txn, c indexed) error {
		if c.entry.packed() && !noted {
			noted = true
			if err := s.noteDurable(tx); err != nil {
				return err
			}
		}
		return addEntry(tx, c.hash, c.entry)
	})
}

type indexed struct {
	hash  id.Hash
	entry entry
}

// place returns the entries for chunks, having written the large ones to a pack.
func (s *Store) place(chunks []encoded) ([]indexed, error) {
	placed := make([]indexed, 0, len(chunks))
	var large []encoded
	for _, chunk := range chunks {
		if chunk.wireSize() <= maxInline {
			placed = append(placed, indexed{chunk.hash, inlineEntry(chunk)})
		} else {
			large = append(large, chunk)
		}
	}
	records, err := s.packs.append(large)
	for i, rec := range records {
		placed = append(placed, indexed{large[i].hash, entry{flags: flagPacked, stored: time.Now(), record: rec}})
	}
	return placed, spaceError(err)
}

func (s *Store) noteDurable(tx *kv.Txn) error {
	return tx.Set([]byte(durableKey), binary.BigEndian.AppendUint64(nil, s.packs.durable.Load()))
}

// Saved is content that an event may name once Put has joined the event's transaction. Saved{Ref: r} is valid for
// content that is stored already.
type Saved struct {
	Ref Ref

	store  *Store // set if inline is
	inline entry
	loose  bool // inline has yet to be compressed
}

// Put adds small content to tx, so that it is committed with its event. Larger content is durable already.
func (s Saved) Put(tx *kv.Txn) error {
	if s.store == nil {
		return nil
	}
	s.store.guard.touch(s.Ref.Hash)
	s.store.written.Add(s.inline.footprint())
	if rotten, ok := s.store.damage.suspect(s.Ref.Hash); ok {
		if err := markDamaged(tx, s.Ref.Hash, rotten); err != nil {
			return err
		}
	}
	if vacant, err := vacate(tx, s.Ref.Hash); !vacant || err != nil {
		return err
	}
	if s.loose {
		tx.OnCommit(func() { s.store.squeezeLater(s.Ref.Hash, s.inline) })
	}
	return setEntry(tx, s.Ref.Hash, s.inline)
}
