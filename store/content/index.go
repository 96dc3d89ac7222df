package content

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"

	"longdrawer/store/id"
	"longdrawer/store/kv"
)

// The keys of this package.
const (
	chunkPrefix  = "ch" // + hash: an entry
	placePrefix  = "cp" // + place: the wire size and hash of the record there
	damagePrefix = "cd" // + hash: nothing; the chunk's entry is marked damaged
	durableKey   = "cs" // the place before which the packs are known to be synced
)

// maxInline is the largest wire form that is kept in the database itself.
const maxInline = 32 << 10

const (
	flagPacked  = 1 << iota // a record follows, not the wire form
	flagDamaged             // the bytes failed their hash, and stay only until they are replaced or collected
)

// entry is what the index knows of a chunk.
type entry struct {
	flags  byte
	stored time.Time
	record record // if packed
	wire   []byte // otherwise
	raw    []byte // its encoding, if inlineEntry made it
}

func (e entry) packed() bool  { return e.flags&flagPacked != 0 }
func (e entry) damaged() bool { return e.flags&flagDamaged != 0 }

// footprint is the disk that the chunk takes.
func (e entry) footprint() int64 {
	if e.packed() {
		return e.record.footprint()
	}
	return int64(len(e.wire))
}

func hashKey(prefix string, h id.Hash) []byte {
	return append(append(make([]byte, 0, len(prefix)+len(h)), prefix...), h[:]...)
}

func placeKey(at place) []byte { return binary.BigEndian.AppendUint64([]byte(placePrefix), uint64(at)) }

const entryHeader = 1 + 4

func inlineEntry(chunk encoded) entry {
	e := entry{stored: time.Now()}
	e.raw = slices.Concat(e.encode(), []byte{chunk.codec}, chunk.payload.data)
	e.wire = e.raw[entryHeader:]
	return e
}

func (e entry) encode() []byte {
	if e.raw != nil && e.raw[0] == e.flags {
		return e.raw
	}
	raw := append(make([]byte, 0, entryHeader+max(len(e.wire), 12)), e.flags)
	raw = binary.BigEndian.AppendUint32(raw, uint32(e.stored.Unix()))
	if !e.packed() {
		return append(raw, e.wire...)
	}
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint64(raw, uint64(e.record.at)), uint32(e.record.size))
}

// parseEntry takes one that makes no sense for a damaged chunk, which is then fetched again.
func parseEntry(raw []byte) entry {
	if len(raw) < entryHeader {
		return entry{flags: flagDamaged}
	}
	e := entry{flags: raw[0], stored: time.Unix(int64(binary.BigEndian.Uint32(raw[1:])), 0)}
	if raw = raw[entryHeader:]; !e.packed() {
		e.wire = raw
		return e
	}
	if len(raw) != 12 || binary.BigEndian.Uint32(raw[8:]) > MaxWire {
		return entry{flags: flagDamaged}
	}
	e.record = record{place(binary.BigEndian.Uint64(raw)), int(binary.BigEndian.Uint32(raw[8:]))}
	return e
}

// getEntry returns ErrMissing for a chunk that has no entry.
func getEntry(tx *kv.Txn, h id.Hash) (entry, error) {
	raw, err := tx.Peek(hashKey(chunkPrefix, h))
	if errors.Is(err, kv.ErrNotFound) {
		return entry{}, ErrMissing
	}
	return parseEntry(raw), err
}

// addEntry indexes a chunk, unless a sound copy is there already.
func addEntry(tx *kv.Txn, h id.Hash, e entry) error {
	if vacant, err := vacate(tx, h); !vacant || err != nil {
		return err
	}
	return setEntry(tx, h, e)
}

// vacate deletes a chunk's entry if it is damaged, and reports whether it now has none.
func vacate(tx *kv.Txn, h id.Hash) (vacant bool, err error) {
	old, err := getEntry(tx, h)
	if errors.Is(err, ErrMissing) {
		return true, nil
	} else if err != nil || !old.damaged() {
		return false, err
	}
	return true, deleteEntry(tx, h, old)
}

// setEntry indexes a chunk that has no entry, or one that is inline and sound.
func setEntry(tx *kv.Txn, h id.Hash, e entry) error {
	if e.packed() {
		val := append(binary.BigEndian.AppendUint32(nil, uint32(e.record.size)), h[:]...)
		if err := tx.Set(placeKey(e.record.at), val); err != nil {
			return err
		}
	}
	return tx.Give(hashKey(chunkPrefix, h), e.encode())
}

func deleteEntry(tx *kv.Txn, h id.Hash, e entry) error {
	err := tx.Delete(hashKey(chunkPrefix, h))
	if e.packed() {
		err = errors.Join(err, tx.Delete(placeKey(e.record.at)))
	}
	if e.damaged() {
		err = errors.Join(err, tx.Delete(hashKey(damagePrefix, h)))
	}
	return err
}

// eachChunk visits the index a part at a time and outside any transaction, as a long snapshot would keep the
// database from compacting. Inline bytes are given as zeros.
func (s *Store) eachChunk(fn func(id.Hash, entry) error) error {
	const part = 1000
	for from := []byte(chunkPrefix); ; {
		var found []indexed
		err := s.db.View(func(tx *kv.Txn) error {
			return tx.Scan([]byte(chunkPrefix), from, func(key, val []byte) (bool, error) {
				e := parseEntry(val)
				e.wire = zeros[:min(len(e.wire), len(zeros))]
				found = append(found, indexed{id.Hash(key[len(chunkPrefix):]), e})
				return len(found) < part, nil
			})
		})
		for i := 0; err == nil && i < len(found); i++ {
			err = fn(found[i].hash, found[i].entry)
		}
		if err != nil || len(found) < part {
			return err
		}
		from = append(hashKey(chunkPrefix, found[part-1].hash), 0)
	}
}

// scanRecords visits the indexed records from a place on, in order.
func scanRecords(tx *kv.Txn, from place, fn func(id.Hash, record) (more bool, err error)) error {
	return tx.Scan([]byte(placePrefix), placeKey(from), func(key, val []byte) (bool, error) {
		if len(key) != len(placePrefix)+8 || len(val) != 4+len(id.Hash{}) {
			return false, fmt.Errorf("%w: index key %q", kv.ErrDamaged, key)
		}
		at := place(binary.BigEndian.Uint64(key[len(placePrefix):]))
		return fn(id.Hash(val[4:]), record{at, int(min(binary.BigEndian.Uint32(val), MaxWire))})
	})
}

// updateEach applies fn to each item, over as many transactions as it takes.
func updateEach[T any](db *kv.DB, items []T, fn func(*kv.Txn, T) error) error {
	for len(items) > 0 {
		err := db.Update(func(tx *kv.Txn) error {
			for ; len(items) > 0 && !tx.Full(); items = items[1:] {
				if err := fn(tx, items[0]); err != nil {
					return err
				}
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}
