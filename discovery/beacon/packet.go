package beacon

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"slices"

	"longdrawer/store/id"
)

const (
	magic      = "LD\x01"
	tagSize    = 8
	headerSize = len(magic) + 1 + tagSize // in the clear: magic, channel, fleet tag
	senderSize = len(id.Machine{}) + 2 + 8 + 8
	// maxPacket is under the smallest usual MTU, and has room for 64 tags.
	maxPacket = 1200
)

var (
	errMalformed = errors.New("malformed announcement")
	errForeign   = errors.New("announcement of another fleet")
)

// Tag stands for something that a machine has or wants. It means nothing here.
type Tag [16]byte

// packet is one datagram. An announcement has one tag, the digest, in have.
type packet struct {
	channel    channel
	machine    id.Machine
	port       uint16
	generation uint64 // new at each start, and whenever the machine's network changes
	counter    uint64 // rises with each packet, so that a replayed one can be dropped
	have, want []Tag
}

// key is one fleet key, ready for use.
type key struct {
	tag  [tagSize]byte
	aead cipher.AEAD
}

func newKey(secret [32]byte) key {
	derived, _ := hkdf.Expand(sha256.New, secret[:], "announcements", 32+tagSize) // these three fail only on wrong sizes
	block, _ := aes.NewCipher(derived[:32])
	aead, _ := cipher.NewGCMWithRandomNonce(block)
	return key{tag: [tagSize]byte(derived[32:]), aead: aead}
}

func (p packet) seal(k key) []byte {
	header := slices.Concat([]byte(magic), []byte{byte(p.channel)}, k.tag[:])
	return append(header, k.aead.Seal(nil, nil, p.encode(), header)...)
}

func (p packet) encode() []byte {
	plain := binary.BigEndian.AppendUint16(p.machine[:], p.port)
	plain = binary.BigEndian.AppendUint64(plain, p.generation)
	plain = binary.BigEndian.AppendUint64(plain, p.counter)
	plain = append(plain, byte(len(p.have)), byte(len(p.want)))
	for _, tag := range slices.Concat(p.have, p.want) {
		plain = append(plain, tag[:]...)
	}
	return plain
}

func openPacket(keys []key, raw []byte) (packet, error) {
	if len(raw) < headerSize || len(raw) > maxPacket || !bytes.HasPrefix(raw, []byte(magic)) {
		return packet{}, errMalformed
	}
	header := raw[:headerSize]
	at := slices.IndexFunc(keys, func(k key) bool { return bytes.HasSuffix(header, k.tag[:]) })
	if at < 0 {
		return packet{}, errForeign
	}
	plain, err := keys[at].aead.Open(nil, nil, raw[headerSize:], header)
	if err != nil {
		return packet{}, errMalformed
	}
	return decodePacket(channel(header[len(magic)]), plain)
}

// decodePacket ignores bytes after the tags: they are for later versions.
func decodePacket(c channel, plain []byte) (packet, error) {
	if len(plain) < senderSize+2 {
		return packet{}, errMalformed
	}
	p := packet{
		channel:    c,
		machine:    id.Machine(plain),
		port:       binary.BigEndian.Uint16(plain[32:]),
		generation: binary.BigEndian.Uint64(plain[34:]),
		counter:    binary.BigEndian.Uint64(plain[42:]),
	}
	haves, wants, rest := int(plain[senderSize]), int(plain[senderSize+1]), plain[senderSize+2:]
	size := (haves + wants) * len(Tag{})
	if len(rest) < size || (c == drawerChannel && haves == 0) {
		return packet{}, errMalformed
	}
	var tags []Tag
	for tag := range slices.Chunk(rest[:size], len(Tag{})) {
		tags = append(tags, Tag(tag))
	}
	p.have, p.want = tags[:haves:haves], tags[haves:]
	return p, nil
}
