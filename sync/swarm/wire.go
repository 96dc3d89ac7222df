package swarm

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"

	"longdrawer/store/content"
	"longdrawer/store/id"
)

// The encodings here are specified in docs/formats/swarm.md.

const (
	// maxHashes is the most chunks that one request, watch or offer may name.
	maxHashes = 2048
	maxFrame  = content.MaxWire

	hashSize = len(id.Hash{})
)

// In place of a chunk's length, a reply may hold one of these.
const (
	frameMissing uint32 = 0
	framePassed  uint32 = 1<<32 - 1
)

// errProtocol reports bytes that no correct peer sends.
var errProtocol = errors.New("malformed swarm message")

// news is one entry of a watch: a position in the watched list that the sender holds, and whether it has passed it on.
type news uint16

const newsPassed news = 1 << 15

func (n news) index() int   { return int(n &^ newsPassed) }
func (n news) passed() bool { return n&newsPassed != 0 }

func encodeHashes(hashes []id.Hash) []byte {
	raw := make([]byte, 0, len(hashes)*hashSize)
	for _, h := range hashes {
		raw = append(raw, h[:]...)
	}
	return raw
}

func readHashes(r io.Reader) ([]id.Hash, error) {
	raw, err := io.ReadAll(io.LimitReader(r, int64(maxHashes*hashSize+1)))
	if err != nil {
		return nil, err
	}
	if len(raw) == 0 || len(raw)%hashSize != 0 {
		return nil, fmt.Errorf("%w: want 1 to %d hashes of %d bytes each", errProtocol, maxHashes, hashSize)
	}
	hashes := make([]id.Hash, 0, len(raw)/hashSize)
	for h := range slices.Chunk(raw, hashSize) {
		hashes = append(hashes, id.Hash(h))
	}
	return hashes, nil
}

func writeFrameHeader(w io.Writer, length uint32) error {
	_, err := w.Write(binary.BigEndian.AppendUint32(nil, length))
	return err
}

// readFrameHeader returns the length of the chunk that follows, frameMissing or framePassed.
func readFrameHeader(r io.Reader) (uint32, error) {
	var header [4]byte
	if _, err := io.ReadFull(r, header[:]); err != nil {
		return 0, err
	}
	length := binary.BigEndian.Uint32(header[:])
	if length > maxFrame && length != framePassed {
		return 0, fmt.Errorf("%w: a chunk of %d bytes", errProtocol, length)
	}
	return length, nil
}

func encodeNews(batch []news) []byte {
	raw := binary.BigEndian.AppendUint16(make([]byte, 0, 2+2*len(batch)), uint16(len(batch)))
	for _, n := range batch {
		raw = binary.BigEndian.AppendUint16(raw, uint16(n))
	}
	return raw
}

// readNews reads one batch about a list of so many hashes. It returns io.EOF when the watch ends between batches.
func readNews(r io.Reader, watched int) ([]news, error) {
	var count uint16
	if err := binary.Read(r, binary.BigEndian, &count); err != nil {
		return nil, err
	}
	if int(count) > 2*watched { // each may arrive and be passed on
		return nil, fmt.Errorf("%w: news of %d chunks out of %d", errProtocol, count, watched)
	}
	raw := make([]byte, 2*int(count))
	if _, err := io.ReadFull(r, raw); err != nil {
		return nil, io.ErrUnexpectedEOF
	}
	batch := make([]news, count)
	for i := range batch {
		if batch[i] = news(binary.BigEndian.Uint16(raw[2*i:])); batch[i].index() >= watched {
			return nil, fmt.Errorf("%w: news of chunk %d out of %d", errProtocol, batch[i].index(), watched)
		}
	}
	return batch, nil
}
