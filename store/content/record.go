package content

import (
	"encoding/binary"
	"fmt"

	"longdrawer/store/id"
)

// A pack is a sequence of records. Each starts on a block of its own, so that writing one never touches another and
// erasing one frees all its blocks.
const (
	recordMagic  = "LDP1"
	recordHeader = len(recordMagic) + 4 + len(id.Hash{})
	blockSize    = 4096
)

// place is a position in the packs, the pack's number above the offset, so that places sort in the order written.
type place uint64

func placeAt(pack uint32, off int64) place { return place(pack)<<32 | place(off) }

func (p place) pack() uint32  { return uint32(p >> 32) }
func (p place) offset() int64 { return int64(uint32(p)) }

// record says where a chunk's wire form lies.
type record struct {
	at   place
	size int
}

// footprint is the disk that the record takes.
func (r record) footprint() int64 {
	return int64(recordHeader+r.size+blockSize-1) / blockSize * blockSize
}

// newRecord borrows the blocks of a record, and fills in all but the wire form after the header.
func newRecord(hash id.Hash, wireSize int) []byte {
	raw := borrow(int(record{size: wireSize}.footprint()))
	appendRecordHeader(raw[:0], hash, wireSize)
	clear(raw[recordHeader+wireSize:])
	return raw
}

func appendRecordHeader(dst []byte, hash id.Hash, wireSize int) []byte {
	dst = binary.BigEndian.AppendUint32(append(dst, recordMagic...), uint32(wireSize))
	return append(dst, hash[:]...)
}

func parseRecordHeader(raw []byte) (hash id.Hash, wireSize int, err error) {
	if len(raw) < recordHeader || string(raw[:len(recordMagic)]) != recordMagic {
		return hash, 0, fmt.Errorf("%w: no pack record starts here", ErrCorrupt)
	}
	size := binary.BigEndian.Uint32(raw[len(recordMagic):])
	if size < 2 || size > MaxWire {
		return hash, 0, fmt.Errorf("%w: a pack record of %d bytes", ErrCorrupt, size)
	}
	return id.Hash(raw[len(recordMagic)+4:]), int(size), nil
}
