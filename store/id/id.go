// Package id is the vocabulary: small comparable names that parse and print themselves.
package id

import (
	"bytes"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
)

// ErrSyntax reports text that is not a name of the kind asked for.
var ErrSyntax = errors.New("malformed id")

// Hash is the SHA-256 of plain bytes.
type Hash [sha256.Size]byte

// Machine is a machine's identity: its Ed25519 public key.
type Machine [ed25519.PublicKeySize]byte

// Dir names a directory for life, wherever it moves. The zero Dir is the root.
type Dir [16]byte

// Version names one saved state of one file at one name.
type Version [16]byte

// Sum hashes data.
func Sum(data []byte) Hash { return sha256.Sum256(data) }

// MachineOf is the machine that signs with key.
func MachineOf(key ed25519.PrivateKey) Machine { return Machine(key[ed25519.SeedSize:]) }

// ParseHash reads what sha256sum prints.
func ParseHash(s string) (h Hash, err error) {
	err = h.UnmarshalText([]byte(s))
	return h, err
}

// ParseMachine reads what Machine.String prints.
func ParseMachine(s string) (m Machine, err error) {
	err = m.UnmarshalText([]byte(s))
	return m, err
}

// NewDir returns a random directory id.
func NewDir() (d Dir) {
	_, _ = rand.Read(d[:]) // never fails
	return d
}

// NewVersion returns a random version id.
func NewVersion() (v Version) {
	_, _ = rand.Read(v[:]) // never fails
	return v
}

func (h Hash) String() string    { return hex.EncodeToString(h[:]) }
func (m Machine) String() string { return hex.EncodeToString(m[:]) }
func (d Dir) String() string     { return hex.EncodeToString(d[:]) }
func (v Version) String() string { return hex.EncodeToString(v[:]) }

// Short is the prefix shown to people.
func (h Hash) Short() string { return hex.EncodeToString(h[:6]) }

// Short is the prefix shown to people.
func (m Machine) Short() string { return hex.EncodeToString(m[:4]) }

// Short is the prefix shown to people.
func (v Version) Short() string { return hex.EncodeToString(v[:4]) }

// Key is the key that verifies the machine's signatures.
func (m Machine) Key() ed25519.PublicKey { return m[:] }

// Compare orders machines, to break ties the same way everywhere.
func (m Machine) Compare(o Machine) int { return bytes.Compare(m[:], o[:]) }

// MarshalText writes lower-case hex.
func (h Hash) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, h[:]), nil }

// MarshalText writes lower-case hex.
func (m Machine) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, m[:]), nil }

// MarshalText writes lower-case hex.
func (d Dir) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, d[:]), nil }

// MarshalText writes lower-case hex.
func (v Version) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, v[:]), nil }

// UnmarshalText reads hex.
func (h *Hash) UnmarshalText(text []byte) error { return unhex(h[:], text) }

// UnmarshalText reads hex.
func (m *Machine) UnmarshalText(text []byte) error { return unhex(m[:], text) }

// UnmarshalText reads hex.
func (d *Dir) UnmarshalText(text []byte) error { return unhex(d[:], text) }

// UnmarshalText reads hex.
func (v *Version) UnmarshalText(text []byte) error { return unhex(v[:], text) }

func unhex(dst, text []byte) error {
	if len(text) != 2*len(dst) {
		return fmt.Errorf("%w: want %d hex digits, got %d characters", ErrSyntax, 2*len(dst), len(text))
	}
	if _, err := hex.Decode(dst, text); err != nil {
		return fmt.Errorf("%w: %w", ErrSyntax, err)
	}
	return nil
}
