package trust

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"slices"
	"strings"

	"longdrawer/store/id"
	"longdrawer/store/roster"
)

const recoveryPrefix = "ldr1"

var (
	// ErrNotRecoveryKey reports text that is not a recovery key.
	ErrNotRecoveryKey = errors.New("that is not a valid recovery key")
	// ErrNoRecoveryKey reports that this machine never had the recovery key, or was told to forget it.
	ErrNoRecoveryKey = errors.New("this machine does not hold the recovery key")
	// ErrWrongRecoveryKey reports the recovery key of another fleet.
	ErrWrongRecoveryKey = errors.New("that is the recovery key of another fleet")
)

// RecoveryKey is the root of a fleet: it signs the founder's grant, and every fleet key is sealed for it.
type RecoveryKey [ed25519.SeedSize]byte

func newRecoveryKey() RecoveryKey { return RecoveryKey(newKey()) }

// ParseRecoveryKey reads what String wrote, however it was wrapped, spaced or capitalised.
func ParseRecoveryKey(text string) (k RecoveryKey, err error) {
	data, err := decodeTyped(recoveryPrefix, text)
	if err == nil && len(data) != len(k) {
		err = errors.New("it has the wrong length")
	}
	if err != nil {
		return k, fmt.Errorf("%w: %w", ErrNotRecoveryKey, err)
	}
	return RecoveryKey(data), nil
}

// String groups the letters, for copying onto paper.
func (k RecoveryKey) String() string {
	groups := []string{recoveryPrefix}
	for group := range slices.Chunk([]byte(encodeTyped(k[:])), 6) {
		groups = append(groups, string(group))
	}
	return strings.Join(groups, "-")
}

// MarshalText writes what String does.
func (k RecoveryKey) MarshalText() ([]byte, error) { return []byte(k.String()), nil }

// UnmarshalText reads what String wrote.
func (k *RecoveryKey) UnmarshalText(text []byte) (err error) {
	*k, err = ParseRecoveryKey(string(text))
	return err
}

// Fleet is the ID of the fleet that k belongs to.
func (k RecoveryKey) Fleet() id.Machine { return id.MachineOf(k.private()) }

// OpenEnvelope reads the keys of an Envelope sealed for the fleet's ID.
func (k RecoveryKey) OpenEnvelope(envelope []byte) ([]Key, error) {
	return openKeys(k.Fleet(), k.private(), envelope)
}

func (k RecoveryKey) private() ed25519.PrivateKey { return ed25519.NewKeyFromSeed(k[:]) }

// RecoveryKey returns the key, on the machine that founded the fleet.
func (f *Fleet) RecoveryKey() (RecoveryKey, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.identity.Recovery == nil {
		return RecoveryKey{}, ErrNoRecoveryKey
	}
	return *f.identity.Recovery, nil
}

// ForgetRecoveryKey removes the key from this machine, so that whoever steals the machine does not get it too.
func (f *Fleet) ForgetRecoveryKey() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	next := f.identity.membership
	next.Recovery = nil
	return f.identity.update(next)
}

// Recover puts this machine in k's fleet with no member's help. Once it has read the fleet's ledger, call Claim:
// only then does it know which founders it must outrank.
func (f *Fleet) Recover(k RecoveryKey, keys []Key) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.claim(k, keys)
}

// Claim gives this machine the founder's rights, above those of every other founder.
func (f *Fleet) Claim(k RecoveryKey) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if k.Fleet() != f.identity.Fleet {
		return ErrWrongRecoveryKey
	}
	if err := f.Refresh(); err != nil {
		return err
	}
	var keys []Key
	for _, epoch := range f.epochs(f.View()) {
		opened, _ := k.OpenEnvelope(epoch.Sealed[k.Fleet()]) // the first key is sealed for no one
		keys = append(keys, opened...)
	}
	return f.claim(k, keys)
}

func (f *Fleet) claim(k RecoveryKey, keys []Key) error {
	view := f.View()
	if view.Fleet() == k.Fleet() && view.IsFounder(f.Self()) && view.OutranksAll(f.Self()) {
		return f.addKeys(view, keys)
	}
	grant, err := sign(k.Fleet(), k.private(), roster.Body{
		Grant: &roster.Grant{Machine: f.Self(), Name: f.Name(), Rank: view.NextRank()},
	})
	if err != nil {
		return err
	}
	return f.enter(membership{Fleet: k.Fleet(), Chain: [][]byte{grant.Raw}}, keys, nil)
}
