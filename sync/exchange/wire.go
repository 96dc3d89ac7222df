package exchange

import (
	"encoding/binary"
	"errors"
	"fmt"
)

// maxNumber bounds counts and stamps, so that adding to one never overflows.
const maxNumber = 1 << 62

var errMalformed = errors.New("malformed exchange message")

// reader takes a message apart. After the first fault it returns zeros, so callers check err once, at the end.
type reader struct {
	rest []byte
	err  error
}

func (r *reader) fail(format string, args ...any) {
	if r.err == nil {
		r.err = fmt.Errorf("%w: %s", errMalformed, fmt.Sprintf(format, args...))
	}
	r.rest = nil
}

// upTo reads an unsigned varint.
func (r *reader) upTo(limit uint64) uint64 {
	v, n := binary.Uvarint(r.rest)
	if n <= 0 || v > limit {
		r.fail("a number is cut short, or over its limit of %d", limit)
		return 0
	}
	r.rest = r.rest[n:]
	return v
}

// within reads a signed varint.
func (r *reader) within(limit int64) int64 {
	v, n := binary.Varint(r.rest)
	if n <= 0 || v > limit || v < -limit {
		r.fail("a number is cut short, or beyond ±%d", limit)
		return 0
	}
	r.rest = r.rest[n:]
	return v
}

// count reads the length of a list, each item of which takes at least a byte.
func (r *reader) count(limit int) int { return int(r.upTo(uint64(min(limit, len(r.rest))))) }

func (r *reader) take(n int) []byte {
	if n > len(r.rest) {
		r.fail("it is cut short")
		return nil
	}
	taken := r.rest[:n]
	r.rest = r.rest[n:]
	return taken
}

func (r *reader) hash() (h [32]byte) {
	copy(h[:], r.take(len(h)))
	return h
}

func (r *reader) fixed() uint64 {
	var b [8]byte
	copy(b[:], r.take(len(b)))
	return binary.BigEndian.Uint64(b[:])
}

func (r *reader) sized() []byte { return r.take(r.count(len(r.rest))) }

func appendCount(b []byte, n int) []byte { return binary.AppendUvarint(b, uint64(n)) }

func appendSized(b, data []byte) []byte { return append(appendCount(b, len(data)), data...) }
