package content

import (
	"fmt"
	"sync"

	"github.com/klauspost/compress"
	"github.com/klauspost/compress/zstd"

	"longdrawer/store/id"
)

// The wire form of a chunk, which is also how it is stored, is one of these bytes and then the payload.
const (
	codecRaw  = 0
	codecZstd = 1
)

// minCompressed is where compression starts to pay: below it, building zstd's tables costs more than the rest of a save.
const minCompressed = 4 << 10

// encoders is a pool, as an Encoder uses its own in turn: the tables of the last one used are still in the CPU's cache.
var encoders = sync.Pool{New: func() any {
	enc, _ := zstd.NewWriter(nil, // fails only on a bad option
		zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderCRC(false), zstd.WithSingleSegment(true),
		zstd.WithWindowSize(MaxChunk), zstd.WithLowerEncoderMem(true), zstd.WithEncoderConcurrency(1))
	return enc
}}

var decoder = sync.OnceValue(func() *zstd.Decoder {
	dec, _ := zstd.NewReader(nil, // fails only on a bad option
		zstd.WithDecoderMaxMemory(MaxChunk), zstd.WithDecodeAllCapLimit(true))
	return dec
})

// encoded is a chunk ready to be stored.
type encoded struct {
	hash     id.Hash
	codec    byte
	payload  loan
	record   []byte // from newRecord, if the wire form of a large chunk lies in one already
	received bool   // from another machine
}

// encode compresses plain where that saves a sixteenth. The result may refer to plain.
func encode(hash id.Hash, plain []byte) encoded {
	if len(plain) >= minCompressed && promising(plain) {
		enc, _ := encoders.Get().(*zstd.Encoder)
		defer encoders.Put(enc)
		buf := borrow(enc.MaxEncodedSize(len(plain)))
		if packed := enc.EncodeAll(plain, buf[:0]); len(packed) < len(plain)-len(plain)/16 {
			return encoded{hash: hash, codec: codecZstd, payload: loan{packed, buf}}
		}
		giveBack(buf)
	}
	return encoded{hash: hash, codec: codecRaw, payload: loan{data: plain}}
}

// promising judges a large chunk by strips of it. Photos, video and archives would otherwise be compressed in vain.
func promising(plain []byte) bool {
	const strips, strip = 16, 256
	if len(plain) < minChunk {
		return true
	}
	var sample [strips * strip]byte
	for i := range strips {
		copy(sample[i*strip:][:strip], plain[i*(len(plain)/strips):])
	}
	return compress.ShannonEntropyBits(sample[:]) < len(sample)*8*31/32
}

func (e encoded) wireSize() int { return 1 + len(e.payload.data) }

// decode returns the plain bytes of wire if they match hash. They may refer to wire.
func decode(hash id.Hash, wire []byte) (loan, error) {
	plain, err := expand(wire)
	if err != nil {
		return loan{}, fmt.Errorf("%w: chunk %s: %w", ErrCorrupt, hash.Short(), err)
	}
	if id.Sum(plain.data) != hash {
		plain.end()
		return loan{}, fmt.Errorf("%w: chunk %s does not match its hash", ErrCorrupt, hash.Short())
	}
	return plain, nil
}

func expand(wire []byte) (loan, error) {
	if len(wire) < 2 || len(wire) > MaxWire {
		return loan{}, fmt.Errorf("%d bytes long", len(wire))
	}
	codec, payload := wire[0], wire[1:]
	if codec == codecRaw {
		return loan{data: payload}, nil
	}
	if codec != codecZstd {
		return loan{}, fmt.Errorf("unknown encoding %d", codec)
	}
	var header zstd.Header
	if err := header.Decode(payload); err != nil {
		return loan{}, err
	}
	if header.FrameContentSize == 0 || header.FrameContentSize > MaxChunk {
		return loan{}, fmt.Errorf("expands to %d bytes", header.FrameContentSize)
	}
	buf := borrow(int(header.FrameContentSize) + 16) // the decoder is faster with room to overshoot
	plain, err := decoder().DecodeAll(payload, buf[:0])
	return loan{plain, buf}, err
}

// CheckWire checks a chunk that is to be passed on without being stored. Bytes that do not match h are ErrCorrupt.
func CheckWire(h id.Hash, wire []byte) error {
	plain, err := decode(h, wire)
	if err == nil {
		plain.end()
	}
	return err
}
