package vault

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"slices"

	"longdrawer/store/id"
	"longdrawer/store/kv"
)

// The index's keys are 'v', eight bytes for the medium, one of these, and a name.
const (
	keyChunk     = 'c' // by hash: the places that hold it
	keyTable     = 't' // by pack: its table
	keyPack      = 'p' // by pack, once its chunks are all indexed: a packRecord
	keyProgress  = 'w'
	keyCollected = 'g' // when collection last ran
)

// place is where a sealed item lies on the medium.
type place struct {
	pack packID
	extent
}

const placeSize = len(packID{}) + 4 + 4

// packRecord is what is needed of every pack on every pass.
type packRecord struct {
	counted bool // Progress may rest on this pack
	runs    []run
}

// index is this machine's copy of the tables of one medium's packs.
type index struct {
	db     *kv.DB
	prefix []byte
}

func newIndex(db *kv.DB, location string) index {
	sum := id.Sum([]byte(location))
	return index{db, append([]byte{'v'}, sum[:8]...)}
}

func (x index) key(kind byte, name []byte) []byte { return slices.Concat(x.prefix, []byte{kind}, name) }

// get returns nil for a key that is not there.
func get(tx *kv.Txn, key []byte) ([]byte, error) {
	val, err := tx.Get(key)
	if errors.Is(err, kv.ErrNotFound) {
		return nil, nil
	}
	return val, err
}

// records loads every indexed pack.
func (x index) records() (map[packID]packRecord, error) {
	records, prefix := map[packID]packRecord{}, x.key(keyPack, nil)
	return records, x.db.View(func(tx *kv.Txn) error {
		return tx.Scan(prefix, nil, func(key, val []byte) (bool, error) {
			if record, ok := parseRecord(val); ok && len(key) == len(prefix)+len(packID{}) {
				records[packID(key[len(prefix):])] = record
			}
			return true, nil
		})
	})
}

func (r packRecord) encode() []byte {
	b := []byte{0}
	if r.counted {
		b[0] = 1
	}
	for _, run := range r.runs {
		b = appendRunItem(binary.BigEndian.AppendUint32(b, uint32(run.offset)), run)
	}
	return b
}

func parseRecord(val []byte) (r packRecord, ok bool) {
	const size = 4 + itemSize + runSize
	if len(val)%size != 1 {
		return r, false
	}
	r.counted = val[0] == 1
	for item := range slices.Chunk(val[1:], size) {
		t, err := parseTable(item[4:], int64(binary.BigEndian.Uint32(item[5:])))
		if err != nil || len(t.runs) != 1 {
			return r, false
		}
		t.runs[0].offset = int64(binary.BigEndian.Uint32(item))
		r.runs = append(r.runs, t.runs[0])
	}
	return r, true
}

// add indexes a pack, given its table.
func (x index) add(ref packRef, raw []byte) (packRecord, error) {
	t, err := parseTable(raw, ref.Table)
	if err != nil {
		return packRecord{}, err
	}
	name, record := ref.id(), packRecord{runs: t.runs}
	err = x.editChunks(t.chunks, func(places []byte, c chunkItem) []byte {
		places = append(without(places, name), name[:]...)
		return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(places, uint32(c.offset)), uint32(c.size))
	})
	if err == nil {
		err = x.set(keyTable, name[:], append(binary.BigEndian.AppendUint32(nil, uint32(ref.Table)), raw...))
	}
	if err == nil {
		err = x.set(keyPack, name[:], record.encode())
	}
	return record, err
}

// drop forgets a pack, and with it any Progress that rested on it.
func (x index) drop(name packID, record packRecord) error {
	t, err := x.table(name)
	if err != nil && !errors.Is(err, errUnreadable) {
		return err
	}
	err = x.db.Update(func(tx *kv.Txn) error {
		return errors.Join(x.undoProgress(tx, record), tx.Delete(x.key(keyPack, name[:])), tx.Delete(x.key(keyTable, name[:])))
	})
	if err != nil {
		return err
	}
	return x.editChunks(t.chunks, func(places []byte, _ chunkItem) []byte { return without(places, name) })
}

// count records whether Progress may rest on a pack.
func (x index) count(name packID, record packRecord, counted bool) error {
	return x.db.Update(func(tx *kv.Txn) error {
		return errors.Join(x.undoProgress(tx, record), tx.Set(x.key(keyPack, name[:]), packRecord{counted, record.runs}.encode()))
	})
}

func (x index) undoProgress(tx *kv.Txn, was packRecord) error {
	if !was.counted {
		return nil
	}
	return tx.Delete(x.key(keyProgress, nil))
}

func without(places []byte, name packID) (rest []byte) {
	for p := range slices.Chunk(places, placeSize) {
		if len(p) == placeSize && packID(p) != name {
			rest = append(rest, p...)
		}
	}
	return rest
}

func (x index) editChunks(chunks []chunkItem, edit func(places []byte, c chunkItem) []byte) (err error) {
	for len(chunks) > 0 && err == nil {
		err = x.db.Update(func(tx *kv.Txn) error {
			for n := 0; len(chunks) > 0 && n < 512 && !tx.Full(); n++ { // short, so that local writes get their turn
				key := x.key(keyChunk, chunks[0].hash[:])
				places, err := get(tx, key)
				if err != nil {
					return err
				}
				if places = edit(places, chunks[0]); places == nil {
					err = tx.Delete(key)
				} else {
					err = tx.Set(key, places)
				}
				if chunks = chunks[1:]; err != nil {
					return err
				}
			}
			return nil
		})
	}
	return err
}

// places lists where a chunk is, or once was.
func (x index) places(hash id.Hash) (places []place, err error) {
	val, err := x.load(keyChunk, hash[:])
	for p := range slices.Chunk(val, placeSize) {
		if len(p) == placeSize {
			offset, size := binary.BigEndian.Uint32(p[placeSize-8:]), binary.BigEndian.Uint32(p[placeSize-4:])
			places = append(places, place{packID(p), extent{int64(offset), int64(size)}})
		}
	}
	return places, err
}

func (x index) table(name packID) (table, error) {
	val, err := x.load(keyTable, name[:])
	if err != nil {
		return table{}, err
	} else if len(val) < 4 {
		return table{}, errUnreadable
	}
	return parseTable(val[4:], int64(binary.BigEndian.Uint32(val)))
}

func (x index) load(kind byte, name []byte) (val []byte, err error) {
	err = x.db.View(func(tx *kv.Txn) (err error) {
		val, err = get(tx, x.key(kind, name))
		return err
	})
	return val, err
}

func (x index) set(kind byte, name, val []byte) error {
	return x.db.Update(func(tx *kv.Txn) error { return tx.Set(x.key(kind, name), val) })
}

// loadJSON returns the zero value for what is absent or damaged, which only costs some work again.
func loadJSON[T any](x index, kind byte) (v T, err error) {
	val, err := x.load(kind, nil)
	if json.Unmarshal(val, &v) != nil {
		return *new(T), err
	}
	return v, err
}

func saveJSON[T any](x index, kind byte, v T) error {
	val, err := json.Marshal(v)
	if err != nil {
		return err
	}
	if old, err := x.load(kind, nil); err != nil || slices.Equal(old, val) {
		return err
	}
	return x.set(kind, nil, val)
}
