package content

import (
	"encoding/binary"
	"errors"
	"io"
	"os"
	"time"

	"longdrawer/store/id"
	"longdrawer/store/kv"
)

// recover makes the index and the packs agree. A power cut may have kept an entry and lost its record, but only past
// the place last noted as durable.
func (s *Store) recover() error {
	numbers, err := s.packs.list()
	if err != nil {
		return err
	}
	var durable place
	switch raw, err := s.db.Get([]byte(durableKey)); {
	case err == nil && len(raw) == 8:
		durable = place(binary.BigEndian.Uint64(raw))
	case err != nil && !errors.Is(err, kv.ErrNotFound):
		return err
	default: // a new database: whatever packs there are have outlived their index
		for _, pack := range numbers {
			if err := s.salvage(pack); err != nil {
				return err
			}
			durable = placeAt(pack, 0)
		}
	}
	last := durable.pack()
	for _, pack := range numbers {
		if last = max(last, pack); pack >= durable.pack() {
			if err := syncFile(s.packs.path(pack)); err != nil {
				return err
			}
		}
	}
	s.packs.startAt(last + 1)
	return s.dropTorn(durable)
}

func syncFile(path string) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}

// dropTorn verifies the records from a place on, and forgets those that did not reach the disk.
func (s *Store) dropTorn(from place) error {
	var torn []indexed
	err := s.db.View(func(tx *kv.Txn) error {
		return scanRecords(tx, from, func(h id.Hash, rec record) (bool, error) {
			wire, err := s.packs.read(rec)
			defer wire.end()
			if err == nil {
				_, err = decode(h, wire.data)
			}
			if errors.Is(err, ErrCorrupt) {
				torn, err = append(torn, indexed{h, entry{flags: flagPacked | flagDamaged, record: rec}}), nil
			}
			return true, err
		})
	})
	if err != nil || len(torn) == 0 {
		return err
	}
	s.log.Warn("dropped chunks that a power cut left unwritten", "chunks", len(torn))
	return updateEach(s.db, torn, func(tx *kv.Txn, c indexed) error { return deleteEntry(tx, c.hash, c.entry) })
}

// salvage indexes a pack from its records' headers.
func (s *Store) salvage(pack uint32) error {
	f, err := os.Open(s.packs.path(pack))
	if err != nil {
		return err
	}
	defer f.Close()
	var found []indexed
	header := make([]byte, recordHeader)
	for off := int64(0); off < packSize; {
		if _, err := f.ReadAt(header, off); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return err
		}
		h, size, err := parseRecordHeader(header)
		if err != nil { // erased
			off += blockSize
			continue
		}
		rec := record{placeAt(pack, off), size}
		found = append(found, indexed{h, entry{flags: flagPacked, stored: time.Now(), record: rec}})
		off += rec.footprint()
	}
	return updateEach(s.db, found, func(tx *kv.Txn, c indexed) error { return addEntry(tx, c.hash, c.entry) })
}
