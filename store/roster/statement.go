// Package roster says who is in the fleet and what each machine may do.
//
// The roster is a grow-only set of signed statements, and a View is a pure function of that set, so all machines
// agree whatever the order of arrival. The ledger carries the statements; because each has its own signature, a TLS
// handshake can carry them too.
package roster

import (
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"longdrawer/store/id"
)

const (
	// MaxStatement is the largest statement, in bytes. In base64 it fits one ledger event.
	MaxStatement = 190 << 10
	// MaxChain is the longest line of invitations from the recovery key to a machine.
	MaxChain = 256

	signingContext = "longdrawer roster 1\n"
	headerSize     = len(id.Machine{}) + ed25519.SignatureSize
)

// ErrInvalid reports a statement that is malformed, or was not signed for this fleet.
var ErrInvalid = errors.New("invalid roster statement")

// Body is what a statement says. A reader ignores parts that it does not know.
type Body struct {
	Time  int64      `json:"time"` // Unix nanoseconds, shown to people; no decision reads it
	Grant *Grant     `json:"grant,omitempty"`
	Expel *Expulsion `json:"expel,omitempty"`
	Gate  *Gate      `json:"gate,omitempty"`
	Epoch *Epoch     `json:"epoch,omitempty"`
}

// Grant admits a machine. Signed by the recovery key, it also confers the founder's rights.
type Grant struct {
	Machine id.Machine `json:"machine"`
	Name    string     `json:"name"`
	Rank    uint32     `json:"rank,omitempty"` // orders founders: a later claim outranks an earlier one
}

// Expulsion removes a machine. It spells out what still counts, so that no machine has to judge "before" and "after".
type Expulsion struct {
	Machine id.Machine `json:"machine"`
	Seq     uint64     `json:"seq"`            // the last segment of its ledger that counts
	Keep    []id.Hash  `json:"keep,omitempty"` // those of its statements that count
}

// Epoch names a fleet key.
type Epoch struct {
	Number  uint32                `json:"number"`
	Key     id.Hash               `json:"key"`               // the key's id, not the key
	Sealed  map[id.Machine][]byte `json:"sealed,omitempty"`  // the key, for each member and the recovery key
	Without []id.Machine          `json:"without,omitempty"` // the expelled machines that its maker knew of
}

// Statement is a Body with a verified signature.
type Statement struct {
	Body
	By   id.Machine
	Hash id.Hash
	Raw  []byte // signer, signature, JSON body
}

// Sign makes a statement for one fleet, which is named by the public half of its recovery key.
func Sign(fleet id.Machine, key ed25519.PrivateKey, body Body) (*Statement, error) {
	text, err := json.Marshal(body)
	if err != nil {
		return nil, err
	}
	signature := ed25519.Sign(key, signed(fleet, text))
	return Parse(fleet, slices.Concat(key[ed25519.SeedSize:], signature, text))
}

// Parse verifies one statement. It does not ask whether the signer had the right to make it: a View does.
func Parse(fleet id.Machine, raw []byte) (*Statement, error) {
	if len(raw) <= headerSize || len(raw) > MaxStatement {
		return nil, fmt.Errorf("%w: %d bytes", ErrInvalid, len(raw))
	}
	s := &Statement{By: id.Machine(raw), Hash: id.Sum(raw), Raw: slices.Clone(raw)}
	signature, text := raw[len(s.By):headerSize], raw[headerSize:]
	if !ed25519.Verify(s.By.Key(), signed(fleet, text), signature) {
		return nil, fmt.Errorf("%w: bad signature", ErrInvalid)
	}
	if err := json.Unmarshal(text, &s.Body); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	if err := s.check(); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	return s, nil
}

// ParseAll verifies a list of statements.
func ParseAll(fleet id.Machine, raws [][]byte) ([]*Statement, error) {
	all := make([]*Statement, len(raws))
	for i, raw := range raws {
		var err error
		if all[i], err = Parse(fleet, raw); err != nil {
			return nil, err
		}
	}
	return all, nil
}

// Raw is the inverse of ParseAll.
func Raw(statements []*Statement) [][]byte {
	raws := make([][]byte, len(statements))
	for i, s := range statements {
		raws[i] = s.Raw
	}
	return raws
}

func signed(fleet id.Machine, text []byte) []byte {
	return slices.Concat([]byte(signingContext), fleet[:], text)
}

func (b *Body) check() error {
	if b.Grant != nil {
		if err := CheckName(b.Grant.Name); err != nil {
			return err
		}
	}
	if b.Gate != nil {
		return CheckPatterns(b.Gate.Patterns)
	}
	return nil
}
