package content

import (
	"encoding/binary"
	"errors"
	"io"
	"os"
	"time"

	"longdrawer/store/id"
	"longdrawer/store/kv"
	"longdrawer/store/volume"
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
			if err := volume.Sync(s.packs.path(pack)); err != nil {
				return err
			}
		}
	}
	s.packs.startAt(last + 1)
	return s.findTorn(durable)
}

// findTorn verifies the records from a place on. Those that did not reach the disk are damaged like any other, so
// that a file which has one is mended.
func (s *Store) findTorn(from place) error {
	return s.db.View(func(tx *kv.Txn) error {
		return scanRecords(tx, from, func(h id.Hash, _ record) (bool, error) { return true, s.verify(h) })
	})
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
