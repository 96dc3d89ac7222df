package ledger

import (
	"bytes"
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"unicode"
	"unicode/utf8"

	"github.com/klauspost/compress/zstd"

	"longdrawer/store/id"
	"longdrawer/store/kv"
)

// MaxSegmentSize limits a segment, both as it travels and decompressed.
const MaxSegmentSize = kv.MaxValue

const (
	magic         = "LDSG"
	formatVersion = 1
	envelopeSize  = len(magic) + 1 + ed25519.SignatureSize
	signingDomain = "longdrawer segment 1\n"
	maxNameSize   = 128
	maxPosition   = 1 << 53 // of a segment or an event; keeps sums from overflowing
)

var (
	// ErrBadSegment reports a segment that is malformed, oversized or not signed by its machine.
	ErrBadSegment = errors.New("bad segment")
	// ErrNewerFormat reports a segment that only a later Longdrawer can read.
	ErrNewerFormat = errors.New("segment is in a newer format; upgrade longdrawer on this machine")
)

// header is the first line of a segment.
type header struct {
	Version int        `json:"v"`
	Machine id.Machine `json:"machine"`
	Name    string     `json:"name"`
	Seq     uint64     `json:"seq"`
	First   uint64     `json:"first"` // position of the first event in the chain
	Prev    id.Hash    `json:"prev"`
}

// segment is a verified segment. It never changes, so it is shared freely.
type segment struct {
	header
	hash    id.Hash // of the plain text, so that it does not depend on the compressor
	raw     []byte
	lines   [][]byte // the events as written, unknown fields included
	entries []Entry
}

// The options are constants, so neither constructor can fail.
var (
	compressor = sync.OnceValue(func() *zstd.Encoder {
		enc, _ := zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderConcurrency(1),
			zstd.WithWindowSize(128<<10), zstd.WithLowerEncoderMem(true), zstd.WithEncoderCRC(false))
		return enc
	})
	decompressor = sync.OnceValue(func() *zstd.Decoder {
		dec, _ := zstd.NewReader(nil, zstd.WithDecoderConcurrency(2), zstd.WithDecoderMaxMemory(MaxSegmentSize))
		return dec
	})
)

// signSegment makes the segment that follows prev in the key's chain.
func signSegment(key ed25519.PrivateKey, name string, prev Head, lines [][]byte) (*segment, error) {
	h := header{Version: formatVersion, Machine: id.MachineOf(key), Name: name, Seq: prev.Seq + 1, First: prev.Events + 1, Prev: prev.Hash}
	first, err := json.Marshal(h)
	if err != nil {
		return nil, err
	}
	plain := append(bytes.Join(append([][]byte{first}, lines...), []byte{'\n'}), '\n')
	s := &segment{header: h, hash: id.Sum(plain), lines: lines}
	s.raw = envelop(ed25519.Sign(key, signedText(s.hash)), plain)
	return s, s.parseEvents()
}

func envelop(signature, plain []byte) []byte {
	raw := make([]byte, 0, envelopeSize+len(plain)/2)
	raw = append(append(append(raw, magic...), formatVersion), signature...)
	return compressor().EncodeAll(plain, raw)
}

func signedText(hash id.Hash) []byte { return append([]byte(signingDomain), hash[:]...) }

// parseSegment is the one door for segments, from a peer or from the disk. It keeps raw.
func parseSegment(raw []byte) (*segment, error) {
	signature, plain, err := unwrap(raw)
	if err != nil {
		return nil, err
	}
	first, rest, _ := bytes.Cut(plain, []byte{'\n'})
	s := &segment{hash: id.Sum(plain), raw: raw}
	if err := json.Unmarshal(first, &s.header); err != nil {
		return nil, fmt.Errorf("%w: header: %w", ErrBadSegment, err)
	}
	if !ed25519.Verify(s.Machine.Key(), signedText(s.hash), signature) {
		return nil, fmt.Errorf("%w: not signed by machine %s", ErrBadSegment, s.Machine.Short())
	}
	if err := s.check(); err != nil {
		return nil, fmt.Errorf("%w: header: %w", ErrBadSegment, err)
	}
	rest, ended := bytes.CutSuffix(rest, []byte{'\n'})
	if !ended {
		return nil, fmt.Errorf("%w: it does not end with an event and a newline", ErrBadSegment)
	}
	if bytes.Count(rest, []byte{'\n'}) >= maxSegmentEvents {
		return nil, fmt.Errorf("%w: more than %d events", ErrBadSegment, maxSegmentEvents)
	}
	s.lines = bytes.Split(rest, []byte{'\n'})
	return s, s.parseEvents()
}

func unwrap(raw []byte) (signature, plain []byte, err error) {
	switch {
	case len(raw) > MaxSegmentSize:
		return nil, nil, fmt.Errorf("%w: %d bytes is over the limit of %d", ErrBadSegment, len(raw), MaxSegmentSize)
	case len(raw) < envelopeSize || string(raw[:len(magic)]) != magic || raw[len(magic)] == 0:
		return nil, nil, fmt.Errorf("%w: not a segment", ErrBadSegment)
	case raw[len(magic)] > formatVersion:
		return nil, nil, fmt.Errorf("%w (format %d)", ErrNewerFormat, raw[len(magic)])
	}
	plain, err = decompressor().DecodeAll(raw[envelopeSize:], nil)
	if err != nil {
		return nil, nil, fmt.Errorf("%w: %w", ErrBadSegment, err)
	}
	return raw[len(magic)+1 : envelopeSize], plain, nil
}

func (h header) check() error {
	switch {
	case h.Version != formatVersion:
		return fmt.Errorf("format %d inside an envelope of format %d", h.Version, formatVersion)
	case h.Seq == 0 || h.First < h.Seq || h.First > maxPosition:
		return fmt.Errorf("segment %d cannot start at event %d", h.Seq, h.First)
	case h.Seq == 1 && (h.First != 1 || h.Prev != id.Hash{}):
		return errors.New("the first segment has a predecessor")
	}
	return checkName(h.Name)
}

// checkName keeps a machine's name fit to be part of a file name.
func checkName(name string) error {
	unfit := func(r rune) bool { return r == '/' || unicode.IsControl(r) }
	if len(name) > maxNameSize || !utf8.ValidString(name) || strings.ContainsFunc(name, unfit) {
		return fmt.Errorf("a machine's name is at most %d bytes of UTF-8, without '/' or control characters", maxNameSize)
	}
	return nil
}

func (s *segment) parseEvents() error {
	s.entries = make([]Entry, len(s.lines))
	n := s.First
	for i, line := range s.lines {
		e, err := parseEvent(line)
		if err != nil {
			return fmt.Errorf("%w: event %d: %w", ErrBadSegment, n, err)
		}
		s.entries[i] = e.entry(s.Machine, s.Name, n)
		n++
	}
	return nil
}

// head describes the chain that ends with this segment.
func (s *segment) head() Head {
	return Head{Seq: s.Seq, Events: s.First + uint64(len(s.lines)) - 1, Hash: s.hash}
}

func (s *segment) kinds() []string {
	kinds := map[string]struct{}{}
	for _, e := range s.entries {
		kinds[e.Kind] = struct{}{}
	}
	return slices.Sorted(maps.Keys(kinds))
}

func (s *segment) follows(h Head) bool {
	return s.Seq == h.Seq+1 && s.Prev == h.Hash && s.First == h.Events+1
}
