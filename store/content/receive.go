package content

import (
	"errors"

	"longdrawer/store/id"
)

// Delivery is a chunk from elsewhere, as Wire gave it there.
type Delivery struct {
	Hash id.Hash
	Wire []byte

	buf []byte // borrowed, if NewDelivery made Wire; for a chunk that goes in a pack, it is the whole record
}

// NewDelivery returns a Delivery whose Wire, of at most MaxWire bytes, is for the caller to fill. ReceiveAll takes it
// back, and so need not copy it.
func NewDelivery(h id.Hash, size int) Delivery {
	if size <= maxInline {
		buf := borrow(size)
		return Delivery{h, buf, buf}
	}
	buf := newRecord(h, size)
	return Delivery{h, buf[recordHeader:][:size], buf}
}

// ReceiveAll is the one door for chunks from elsewhere. Bytes that do not match their hash are ErrCorrupt, and the
// sound ones are stored all the same. It keeps no Wire that the caller made. A chunk survives a kill, and after the
// database's Sync a power cut.
func (s *Store) ReceiveAll(deliveries []Delivery) error {
	var corrupt error
	chunks := make([]encoded, 0, len(deliveries))
	for _, d := range deliveries {
		plain, err := decode(d.Hash, d.Wire)
		if err != nil {
			corrupt = err
			continue
		}
		done := s.share(d, plain)
		defer done()
		s.guard.touch(d.Hash)
		if len(d.Wire) <= maxInline || !s.Has(d.Hash) { // for a small one, addEntry's check is enough
			chunks = append(chunks, encoded{hash: d.Hash, codec: d.Wire[0], payload: loan{data: d.Wire[1:]}, record: d.buf, received: true})
		}
	}
	defer s.arrived.Ring()
	return errors.Join(s.put(chunks), corrupt)
}

// share gives a verified chunk to the readers that expect one, and ends plain. done ends the delivery.
func (s *Store) share(d Delivery, plain loan) (done func()) {
	switch {
	case s.streaming.Load() == 0 || len(plain.data) < minChunk:
		plain.end()
	case plain.buf != nil: // it was compressed
		s.cache.offer(d.Hash, plain)()
	case d.buf != nil:
		return s.cache.offer(d.Hash, loan{plain.data, d.buf})
	default:
		s.cache.offer(d.Hash, borrowCopy(plain.data))()
	}
	return func() { giveBack(d.buf) }
}
