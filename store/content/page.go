package content

import (
	"encoding/binary"
	"fmt"
	"sort"

	"longdrawer/store/id"
)

// A list page ends after an entry whose hash starts with a zero byte, within these bounds, so that an edit changes
// only the pages above it. This is a permanent contract.
const (
	minEntries = 16
	maxEntries = 1024

	pageMagic     = "LDL1"
	pageHeader    = len(pageMagic) + 1
	entrySize     = len(id.Hash{}) + 8
	pageSizeGuess = pageHeader + 256*entrySize
)

// span is a chunk or a page at its place in a file or in a page.
type span struct {
	Ref
	off int64
}

func (s span) end() int64 { return s.off + s.Size }

// page is a parsed list page.
type page []span

// search returns the index of the first span that ends after off.
func (p page) search(off int64) int {
	return sort.Search(len(p), func(i int) bool { return p[i].end() > off })
}

func endsPage(entries []Ref) bool {
	n := len(entries)
	return n == maxEntries || n >= minEntries && entries[n-1].Hash[0] == 0
}

func encodePage(entries []Ref) (Ref, []byte) {
	ref := Ref{Depth: entries[0].Depth + 1}
	raw := append(append(make([]byte, 0, pageHeader+len(entries)*entrySize), pageMagic...), ref.Depth)
	for _, entry := range entries {
		raw = binary.BigEndian.AppendUint64(append(raw, entry.Hash[:]...), uint64(entry.Size))
		ref.Size += entry.Size
	}
	ref.Hash = id.Sum(raw)
	return ref, raw
}

// parsePage reads the page that ref names. Its limits bound the work of walking a file by the file's size.
func parsePage(ref Ref, raw []byte) (page, error) {
	bad := func(why string) (page, error) {
		return nil, fmt.Errorf("%w: list page %s %s", ErrCorrupt, ref.Hash.Short(), why)
	}
	if len(raw) <= pageHeader || string(raw[:len(pageMagic)]) != pageMagic || raw[len(pageMagic)] != ref.Depth {
		return bad("has the wrong header")
	}
	raw = raw[pageHeader:]
	if ref.Depth == 0 || len(raw)%entrySize != 0 || len(raw) > maxEntries*entrySize {
		return bad("has the wrong length")
	}
	p, off := make(page, 0, len(raw)/entrySize), int64(0)
	for ; len(raw) > 0; raw = raw[entrySize:] {
		size := int64(binary.BigEndian.Uint64(raw[len(id.Hash{}):]))
		entry := Ref{Hash: id.Hash(raw), Size: size, Depth: ref.Depth - 1}
		if last := len(raw) == entrySize; size == 0 || !entry.Valid() || !last && size < minChunk {
			return bad("has an entry of an impossible size")
		}
		p = append(p, span{entry, off})
		off += size
	}
	if off != ref.Size {
		return bad("does not add up to its size")
	}
	return p, nil
}

// lister builds the pages over a sequence of chunks.
type lister struct {
	levels [maxDepth + 1][]Ref // entries that are in no page yet, by depth
	store  func(Ref, []byte) error
}

// accepts reports whether a page of this depth could start here.
func (l *lister) accepts(depth uint8) bool {
	for _, level := range l.levels[:depth] {
		if len(level) > 0 {
			return false
		}
	}
	return true
}

// add appends a chunk, or a whole page that accepts allowed.
func (l *lister) add(ref Ref) error {
	l.levels[ref.Depth] = append(l.levels[ref.Depth], ref)
	if endsPage(l.levels[ref.Depth]) {
		return l.closePage(ref.Depth)
	}
	return nil
}

func (l *lister) closePage(depth uint8) error {
	if depth == maxDepth {
		return ErrTooLarge
	}
	ref, raw := encodePage(l.levels[depth])
	l.levels[depth] = l.levels[depth][:0]
	if err := l.store(ref, raw); err != nil {
		return err
	}
	return l.add(ref)
}

// finish closes the pages that are open, and returns the file.
func (l *lister) finish() (Ref, error) {
	for depth := range uint8(len(l.levels)) {
		left := 0
		for _, level := range l.levels[depth:] {
			left += len(level)
		}
		switch level := l.levels[depth]; {
		case len(level) == 1 && left == 1:
			return level[0], nil
		case len(level) > 0:
			if err := l.closePage(depth); err != nil {
				return Ref{}, err
			}
		}
	}
	return Ref{}, nil
}
