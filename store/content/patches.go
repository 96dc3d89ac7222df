package content

import (
	"errors"
	"os"
	"slices"
	"sort"

	"longdrawer/store/volume"
)

const (
	// maxBuffered is the memory that all drafts together may hold before they turn to scratch files.
	maxBuffered = 64 << 20
	// maxPatchBlocks is the share of it that one draft's patches may take.
	maxPatchBlocks = 8 << 20 / blockSize
)

func (s *Store) canBuffer(size int) bool { return s.buffered.Load()+int64(size) <= maxBuffered }

type extent struct{ start, end int64 }

// patches is the writes to a draft that came out of order. They are in memory while few, and then in a sparse file
// that has no name.
type patches struct {
	store   *Store
	extents []extent // in order, none touching another
	blocks  map[int64]*[blockSize]byte
	scratch *os.File
}

// next returns the first extent that ends after off, or one at MaxFile and beyond.
func (p *patches) next(off int64) extent {
	if i := p.search(off); i < len(p.extents) {
		return p.extents[i]
	}
	return extent{2 * MaxFile, 2 * MaxFile}
}

func (p *patches) search(off int64) int {
	return sort.Search(len(p.extents), func(i int) bool { return p.extents[i].end > off })
}

func (p *patches) touch(start, end int64) bool { return p.next(start).start < end }

func (p *patches) write(data []byte, off int64) error {
	if p.scratch == nil && (len(p.blocks)+len(data)/blockSize > maxPatchBlocks || !p.store.canBuffer(len(data))) {
		if err := p.spill(); err != nil {
			return spaceError(err)
		}
	}
	if p.scratch == nil {
		p.eachBlock(data, off, func(part, block []byte) { copy(block, part) })
	} else if _, err := p.scratch.WriteAt(data, off); err != nil {
		return spaceError(err)
	}
	added := extent{off, off + int64(len(data))}
	first := p.search(off - 1)
	last := first
	for ; last < len(p.extents) && p.extents[last].start <= added.end; last++ {
		added = extent{min(added.start, p.extents[last].start), max(added.end, p.extents[last].end)}
	}
	p.extents = slices.Replace(p.extents, first, last, added)
	return nil
}

// read fills data from within one extent.
func (p *patches) read(data []byte, off int64) error {
	if p.scratch != nil {
		_, err := p.scratch.ReadAt(data, off)
		return err
	}
	p.eachBlock(data, off, func(part, block []byte) { copy(part, block) })
	return nil
}

// eachBlock pairs the parts of data with their places in memory, which it makes as needed.
func (p *patches) eachBlock(data []byte, off int64, fn func(part, block []byte)) {
	if p.blocks == nil {
		p.blocks = map[int64]*[blockSize]byte{}
	}
	for len(data) > 0 {
		block := p.blocks[off/blockSize]
		if block == nil {
			block = new([blockSize]byte)
			p.blocks[off/blockSize] = block
			p.store.buffered.Add(blockSize)
		}
		n := min(len(data), blockSize-int(off%blockSize))
		fn(data[:n], block[off%blockSize:])
		data, off = data[n:], off+int64(n)
	}
}

func (p *patches) spill() error {
	f, err := volume.Scratch(p.store.packs.dir)
	if err != nil {
		return err
	}
	for number, block := range p.blocks {
		if _, err := f.WriteAt(block[:], number*blockSize); err != nil {
			return errors.Join(err, f.Close())
		}
	}
	p.freeBlocks()
	p.scratch = f
	return nil
}

func (p *patches) freeBlocks() {
	p.store.buffered.Add(-int64(len(p.blocks)) * blockSize)
	p.blocks = nil
}

// truncate drops what lies from size on.
func (p *patches) truncate(size int64) {
	i := p.search(size)
	if i < len(p.extents) && p.extents[i].start < size {
		p.extents[i].end = size
		i++
	}
	if p.extents = p.extents[:i]; i > 0 {
		return
	}
	p.freeBlocks()
	if p.scratch != nil {
		_ = p.scratch.Close() // nothing in it is wanted
		p.scratch = nil
	}
}
