package vault

import (
	"bytes"
	"crypto/cipher"
	"crypto/ed25519"
	"crypto/rand"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/klauspost/compress/zstd"
	"golang.org/x/crypto/chacha20poly1305"

	"longdrawer/store/id"
	"longdrawer/sync/trust"
)

const (
	magic         = "LDRV"
	formatVersion = 1
	signedDomain  = "longdrawer checkpoint 1\n"

	// maxCheckpoint limits a checkpoint, stored and decompressed. It is room for 200,000 packs, or 3 TiB a machine.
	maxCheckpoint = 32 << 20
	maxEnvelopes  = 4096
)

var (
	errUnreadable = errors.New("unreadable object")
	errNewer      = errors.New("written by a later version")
	errNoKey      = errors.New("no key here opens it")
)

// checkpoint is all that one machine has to say on a medium.
type checkpoint struct {
	Machine id.Machine   `json:"machine"`
	Time    int64        `json:"time"`  // Unix seconds, like every time here
	Chain   []byte       `json:"chain"` // proof that the machine was admitted
	Packs   []packRef    `json:"packs"`
	Retired []retirement `json:"retired,omitempty"`
	Gossip  [][]byte     `json:"gossip,omitempty"`
}

// retirement says that a pack, of any machine, is going. It can still be read, but no one may count on it.
type retirement struct {
	packRef
	Since int64 `json:"since"`
}

// sealedCheckpoint is a checkpoint as it is stored.
type sealedCheckpoint struct {
	envelopes [][]byte // the fleet keys, for the recovery key and for members that may lack the newest
	header    []byte
	nonce     []byte
	sealed    []byte
}

func checkpointCipher(key trust.Key) cipher.AEAD {
	derived := key.Derive("rendezvous checkpoint")
	aead, _ := chacha20poly1305.NewX(derived[:]) // fails only for another key size
	return aead
}

// seal binds the checkpoint to its path, so that the host cannot pass an old one off as new.
func (c *checkpoint) seal(path string, key trust.Key, envelopes [][]byte, sign func([]byte) []byte) ([]byte, error) {
	text, err := json.Marshal(c)
	if err != nil {
		return nil, err
	}
	encoder, err := zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderConcurrency(1),
		zstd.WithWindowSize(1<<17))
	if err != nil {
		return nil, err
	}
	body := encoder.EncodeAll(text, nil)
	header := binary.AppendUvarint(append([]byte(magic), formatVersion), uint64(len(envelopes)))
	for _, envelope := range envelopes {
		header = appendSized(header, envelope)
	}
	nonce := make([]byte, chacha20poly1305.NonceSizeX)
	_, _ = rand.Read(nonce) // never fails
	plain := append(sign(signedText(path, body)), body...)
	raw := checkpointCipher(key).Seal(slices.Concat(header, nonce), nonce, plain, append(header, path...))
	if max(len(raw), len(text)) > maxCheckpoint {
		return nil, fmt.Errorf("this machine's checkpoint would be over the limit of %d MiB", maxCheckpoint>>20)
	}
	return raw, nil
}

func signedText(path string, body []byte) []byte {
	return slices.Concat([]byte(signedDomain+path+"\n"), body)
}

func splitCheckpoint(raw []byte) (s sealedCheckpoint, err error) {
	rest, ours := bytes.CutPrefix(raw, []byte(magic))
	if !ours || len(rest) == 0 || rest[0] < formatVersion {
		return s, errUnreadable
	} else if rest[0] > formatVersion {
		return s, errNewer
	}
	count, n := binary.Uvarint(rest[1:])
	if n <= 0 || count > maxEnvelopes {
		return s, errUnreadable
	}
	rest = rest[1+n:]
	s.envelopes = make([][]byte, count)
	for i := range s.envelopes {
		if s.envelopes[i], rest, err = cutSized(rest); err != nil {
			return s, err
		}
	}
	if len(rest) < chacha20poly1305.NonceSizeX {
		return s, errUnreadable
	}
	s.header, s.nonce, s.sealed = raw[:len(raw)-len(rest)], rest[:chacha20poly1305.NonceSizeX], rest[chacha20poly1305.NonceSizeX:]
	return s, nil
}

// open tries each key. Damage cannot be told from a key that is missing.
func (s sealedCheckpoint) open(path string, keys []trust.Key) (*checkpoint, error) {
	bound := slices.Concat(s.header, []byte(path))
	for _, key := range keys {
		if plain, err := checkpointCipher(key).Open(nil, s.nonce, s.sealed, bound); err == nil {
			return parseCheckpoint(path, plain)
		}
	}
	return nil, errNoKey
}

func parseCheckpoint(path string, plain []byte) (*checkpoint, error) {
	if len(plain) < ed25519.SignatureSize {
		return nil, errUnreadable
	}
	signature, body := plain[:ed25519.SignatureSize], plain[ed25519.SignatureSize:]
	decoder, err := zstd.NewReader(nil, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxMemory(maxCheckpoint))
	if err != nil {
		return nil, err
	}
	defer decoder.Close()
	text, err := decoder.DecodeAll(body, nil)
	var c checkpoint
	if err != nil || json.Unmarshal(text, &c) != nil || !c.valid() ||
		!ed25519.Verify(c.Machine.Key(), signedText(path, body), signature) {
		return nil, errUnreadable
	}
	return &c, nil
}

func (c *checkpoint) valid() bool {
	return !slices.ContainsFunc(c.Packs, func(p packRef) bool { return !p.valid() }) &&
		!slices.ContainsFunc(c.Retired, func(r retirement) bool { return !r.valid() })
}

func appendSized(b, data []byte) []byte {
	return append(binary.AppendUvarint(b, uint64(len(data))), data...)
}

func cutSized(b []byte) (data, rest []byte, err error) {
	size, n := binary.Uvarint(b)
	if n <= 0 || size > uint64(len(b)-n) {
		return nil, nil, errUnreadable
	}
	return b[n : n+int(size)], b[n+int(size):], nil
}
