package content

import "slices"

const (
	minBatch, batchSize = normalChunk, 2 << 20
	maxInFlight         = 3
)

// stream is a stretch of a draft that was written in order. It is cut, hashed and stored in the background as it
// grows, so it lies in three parts: stored chunks, batches on their way, and the tail.
type stream struct {
	store   *Store
	pins    *pins
	onChunk func(Chunk)

	start, end int64
	stored     page
	batches    []*batch
	tail       []byte
	uncut      int // how much of the tail was left over by the last batch
}

// batch is whole chunks being stored by a goroutine of its own.
type batch struct {
	off    int64
	data   []byte
	chunks [][]byte
	done   chan struct{}
	refs   []Ref
	err    error
}

func (s *stream) tailStart() int64 { return s.end - int64(len(s.tail)) }

// continuesAt reports whether a write at off could join the stream.
func (s *stream) continuesAt(off int64) bool { return s.start == s.end || s.end == off }

// append takes p at off, which continuesAt has allowed. It returns how much it took.
func (s *stream) append(p []byte, off int64) (n int, err error) {
	if s.start == s.end {
		s.start, s.end = off, off
	}
	for n < len(p) {
		if len(s.tail) >= s.batchLimit() {
			if err := s.dispatch(); err != nil {
				return n, err
			}
		}
		part := p[n:min(len(p), n+s.batchLimit()-len(s.tail))]
		s.grow(len(s.tail) + len(part))
		s.tail = append(s.tail, part...)
		s.end += int64(len(part))
		n += len(part)
	}
	return n, nil
}

// batchLimit is the length of tail at which it is sent off. Batches start small, so that little is left to do at close.
func (s *stream) batchLimit() int {
	return min(max(int(s.tailStart()-s.start)/4, s.uncut+minBatch), batchSize)
}

func (s *stream) grow(size int) {
	if size <= cap(s.tail) {
		return
	}
	old := s.tail
	s.tail = append(s.take(min(max(size, 2*len(old)), batchSize)), old...)
	s.free(old)
}

func (s *stream) take(size int) []byte {
	buf := borrow(size)[:0]
	s.store.buffered.Add(int64(cap(buf)))
	return buf
}

func (s *stream) free(buf []byte) {
	s.store.buffered.Add(-int64(cap(buf)))
	giveBack(buf)
}

// dispatch sends off the whole chunks in the tail.
func (s *stream) dispatch() error {
	inFlight := maxInFlight - 1
	if !s.store.canBuffer(batchSize) {
		inFlight = 0
	}
	if err := s.settle(inFlight); err != nil {
		return err
	}
	b := &batch{off: s.tailStart(), done: make(chan struct{})}
	rest := s.tail
	for n := cut(rest); n > 0; n = cut(rest) {
		b.chunks, rest = append(b.chunks, rest[:n]), rest[n:]
	}
	if s.uncut = len(rest); len(b.chunks) == 0 {
		return nil
	}
	b.data = s.tail[:len(s.tail)-len(rest)]
	s.tail = rest // which batchLimit goes by
	s.tail = append(s.take(s.batchLimit()), rest...)
	s.batches = append(s.batches, b)
	go func() {
		defer close(b.done)
		s.put(b)
	}()
	return nil
}

func (s *stream) put(b *batch) {
	if b.refs, b.err = s.store.putPlain(s.pins, b.chunks...); b.err == nil && s.onChunk != nil {
		for _, ref := range b.refs {
			s.onChunk(ref.chunk())
		}
	}
}

// finish stores a stream that is the whole of a file. The last chunk is compressed here while the others are elsewhere.
func (s *stream) finish() error {
	if err := s.dispatch(); err != nil || len(s.batches) == 0 || len(s.tail) == 0 {
		return err
	}
	_, err := s.store.putPlain(s.pins, s.tail)
	return err
}

// settle waits until no more than keep batches are on their way. A batch that failed is tried again, and kept.
func (s *stream) settle(keep int) error {
	for len(s.batches) > keep {
		b := s.batches[0]
		if <-b.done; b.err != nil {
			if s.put(b); b.err != nil {
				return b.err
			}
		}
		off := b.off
		for _, ref := range b.refs {
			s.stored = append(s.stored, span{ref, off})
			off += ref.Size
		}
		s.free(b.data)
		s.batches = slices.Delete(s.batches, 0, 1)
	}
	return nil
}

// read copies from off, which is within the stream, as far as one part goes.
func (s *stream) read(p []byte, off int64) (int, error) {
	if off >= s.tailStart() {
		return copy(p, s.tail[off-s.tailStart():]), nil
	}
	for _, b := range slices.Backward(s.batches) {
		if off >= b.off {
			return copy(p, b.data[off-b.off:]), nil
		}
	}
	at := s.stored[s.stored.search(off)]
	p = p[:min(int64(len(p)), at.end()-off)]
	return len(p), s.store.copyChunk(p, at.Ref, off-at.off)
}

// chunkAt returns the stored chunk that starts at off, if there is one.
func (s *stream) chunkAt(off int64) (span, bool) {
	if i := s.stored.search(off); i < len(s.stored) && s.stored[i].off == off {
		return s.stored[i], true
	}
	return span{}, false
}

// truncate drops what lies from size on.
func (s *stream) truncate(size int64) error {
	switch {
	case size >= s.end:
	case size <= s.start:
		s.reset()
	case size > s.tailStart():
		s.tail, s.end = s.tail[:size-s.tailStart()], size
	default:
		if err := s.settle(0); err != nil {
			return err
		}
		// The chunk that holds the new last byte goes back to the tail: where it ended depended on what is gone.
		i := s.stored.search(size - 1)
		at := s.stored[i]
		tail := s.take(int(size - at.off))[:size-at.off]
		if err := s.store.copyChunk(tail, at.Ref, 0); err != nil {
			s.free(tail)
			return err
		}
		s.free(s.tail)
		s.stored, s.tail, s.end = s.stored[:i], tail, size
	}
	return nil
}

func (s *stream) reset() {
	for _, b := range s.batches {
		<-b.done
		s.free(b.data)
	}
	s.free(s.tail)
	s.start, s.end, s.stored, s.batches, s.tail, s.uncut = 0, 0, nil, nil, nil, 0
}
