package vault

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"encoding/binary"
	"slices"

	"longdrawer/store/id"
	"longdrawer/store/ledger"
)

const (
	// A pack is closed when it reaches packSize or maxItems.
	packSize = 16 << 20
	maxItems = 4096
	maxItem  = 2 << 20
	maxPack  = packSize + maxItem + maxItems*(itemSize+runSize) + 2*tagSize

	tagSize  = 16
	itemSize = 1 + 4 + 32 // in the table: kind, sealed size, hash
	runSize  = 32 + 3*8   // after that, for a run: machine, first and last segment, events

	kindChunk = 'c'
	kindRun   = 'r'
)

// packRef is how a checkpoint names a pack. The pack's key is its own, and is written nowhere else.
type packRef struct {
	Folder folder `json:"in"`
	Key    []byte `json:"key"`
	Size   int64  `json:"size"`
	Table  int64  `json:"table"` // where the table of its items starts
	Made   int64  `json:"made"`
}

func (p packRef) valid() bool {
	return folderName.MatchString(string(p.Folder)) && len(p.Key) == 32 && p.Size <= maxPack &&
		p.Table >= 0 && p.Table < p.Size && p.Size-p.Table <= maxItems*(itemSize+runSize)+tagSize
}

func (p packRef) id() packID {
	sum := id.Sum(slices.Concat([]byte("longdrawer pack\n"), p.Key))
	return packID(sum[:])
}

func (p packRef) cipher() cipher.AEAD {
	block, _ := aes.NewCipher(p.Key) // valid has checked the size
	aead, _ := cipher.NewGCM(block)  // fails only for another block size
	return aead
}

// nonceAt is unique under a pack's key, since a pack is written once and no two items start at one offset.
func nonceAt(offset int64) []byte {
	return binary.BigEndian.AppendUint64(make([]byte, 4, 12), uint64(offset))
}

// openItem decrypts in place.
func openItem(aead cipher.AEAD, offset int64, sealed []byte) ([]byte, error) {
	plain, err := aead.Open(sealed[:0], nonceAt(offset), sealed, nil)
	if err != nil {
		return nil, errUnreadable
	}
	return plain, nil
}

// extent is where a sealed item lies in its pack.
type extent struct{ offset, size int64 }

func (e extent) end() int64 { return e.offset + e.size }

type chunkItem struct {
	extent
	hash id.Hash
}

// run is consecutive segments of one machine.
type run struct {
	extent
	machine id.Machine
	first   uint64
	last    ledger.Head
}

func (r run) overlaps(s ledger.Span) bool {
	return r.machine == s.Machine && r.first <= s.To && r.last.Seq >= s.From
}

// table is what a pack holds.
type table struct {
	chunks []chunkItem
	runs   []run
}

func appendChunkItem(b []byte, size int64, hash id.Hash) []byte {
	return append(binary.BigEndian.AppendUint32(append(b, kindChunk), uint32(size)), hash[:]...)
}

func appendRunItem(b []byte, r run) []byte {
	b = append(binary.BigEndian.AppendUint32(append(b, kindRun), uint32(r.size)), r.last.Hash[:]...)
	b = binary.BigEndian.AppendUint64(append(b, r.machine[:]...), r.first)
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(b, r.last.Seq), r.last.Events)
}

// parseTable reads the table of a pack whose items take up the first size bytes.
func parseTable(raw []byte, size int64) (t table, err error) {
	var at extent
	for len(raw) >= itemSize && len(t.chunks)+len(t.runs) < maxItems {
		kind, hash := raw[0], id.Hash(raw[5:])
		at = extent{at.end(), int64(binary.BigEndian.Uint32(raw[1:]))}
		raw = raw[itemSize:]
		switch {
		case at.size <= tagSize || at.size > maxItem:
			return table{}, errUnreadable
		case kind == kindChunk:
			t.chunks = append(t.chunks, chunkItem{at, hash})
		case kind == kindRun && len(raw) >= runSize:
			number := func(i int) uint64 { return binary.BigEndian.Uint64(raw[32+8*i:]) }
			r := run{at, id.Machine(raw), number(0), ledger.Head{Seq: number(1), Events: number(2), Hash: hash}}
			if r.first == 0 || r.first > r.last.Seq || r.last.Seq > 1<<62 {
				return table{}, errUnreadable
			}
			t.runs, raw = append(t.runs, r), raw[runSize:]
		default:
			return table{}, errUnreadable
		}
	}
	if len(raw) > 0 || at.end() != size {
		return table{}, errUnreadable
	}
	return t, nil
}

func parseRun(raw []byte) (segments [][]byte, err error) {
	for len(raw) > 0 {
		var segment []byte
		if segment, raw, err = cutSized(raw); err != nil {
			return nil, err
		}
		segments = append(segments, segment)
	}
	return segments, nil
}

// builder is a pack in memory, on its way to the medium.
type builder struct {
	ref    packRef
	aead   cipher.AEAD
	data   []byte
	table  []byte
	items  int
	chunks map[id.Hash]struct{}
}

// newBuilder takes over buffer, which may be nil.
func newBuilder(in folder, buffer []byte) *builder {
	ref := packRef{Folder: in, Key: make([]byte, 32)}
	_, _ = rand.Read(ref.Key) // never fails
	return &builder{ref: ref, aead: ref.cipher(), data: buffer[:0], chunks: map[id.Hash]struct{}{}}
}

func (b *builder) seal(plain []byte) (size int64) {
	offset := len(b.data)
	if need := offset + len(plain) + tagSize; need > maxItem && need > cap(b.data) {
		b.data = slices.Grow(b.data, maxPack-offset) // once, rather than by doubling
	}
	b.data = b.aead.Seal(slices.Grow(b.data, len(plain)+tagSize), nonceAt(int64(offset)), plain, nil)
	b.items++
	return int64(len(b.data) - offset)
}

func (b *builder) addChunk(hash id.Hash, wire []byte) {
	b.table = appendChunkItem(b.table, b.seal(wire), hash)
	b.chunks[hash] = struct{}{}
}

func (b *builder) addRun(r run, segments [][]byte) {
	var plain []byte
	for _, segment := range segments {
		plain = appendSized(plain, segment)
	}
	r.size = b.seal(plain)
	b.table = appendRunItem(b.table, r)
}

func (b *builder) full() bool { return len(b.data) >= packSize || b.items >= maxItems }

// finish appends the table. Nothing may be added afterwards.
func (b *builder) finish(now int64) {
	b.ref.Table, b.ref.Made = int64(len(b.data)), now
	b.seal(b.table)
	b.ref.Size = int64(len(b.data))
}
