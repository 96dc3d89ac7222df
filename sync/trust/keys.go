package trust

import (
	"bytes"
	"crypto/ed25519"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"slices"

	"longdrawer/store/id"
	"longdrawer/store/roster"
)

const (
	maxKeys = 4096
	// MaxEnvelope is the size of the largest Envelope.
	MaxEnvelope = 128 + maxKeys*len(Key{})
)

// ErrNoKey reports that the fleet key has changed and this machine has yet to be given the new one.
var ErrNoKey = errors.New("this machine does not hold the current fleet key yet")

// Key is a secret that all members share. Each expulsion brings a new one.
type Key [32]byte

func newKey() (k Key) {
	_, _ = rand.Read(k[:]) // never fails
	return k
}

// ID names the key without revealing it.
func (k Key) ID() id.Hash { return k.Derive("id") }

// Derive makes an independent key for one purpose.
func (k Key) Derive(purpose string) [32]byte {
	derived, _ := hkdf.Key(sha256.New, k[:], nil, "longdrawer "+purpose, 32) // fails only for huge lengths
	return [32]byte(derived)
}

// MarshalText writes hex, for the identity file.
func (k Key) MarshalText() ([]byte, error) { return id.Hash(k).MarshalText() }

// UnmarshalText reads hex.
func (k *Key) UnmarshalText(text []byte) error { return (*id.Hash)(k).UnmarshalText(text) }

// Key is the key to write with now: one that no expelled machine holds.
func (f *Fleet) Key() (Key, error) {
	epoch := f.View().Epoch()
	if keys := f.Keys(); epoch != nil && len(keys) > 0 && keys[0].ID() == epoch.Key {
		return keys[0], nil
	}
	return Key{}, ErrNoKey
}

// Keys lists the keys to read with: the current one first, then the rest from newest to oldest.
func (f *Fleet) Keys() []Key {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.keys()
}

func (f *Fleet) keys() []Key {
	view := f.View()
	if f.keysAsOf != view {
		if err := f.addKeys(view, nil); err != nil {
			f.log.Warn("cannot save the fleet keys", "error", err)
		}
	}
	return f.identity.Keys
}

// addKeys takes in the given keys and those sealed for this machine in the roster, and puts the current one first.
func (f *Fleet) addKeys(view *roster.View, given []Key) error {
	next := f.identity.membership
	next.Keys = slices.Clone(next.Keys)
	for _, k := range slices.Backward(slices.Concat(f.sealedKeys(view), given)) {
		if !slices.Contains(next.Keys, k) && len(next.Keys) < maxKeys {
			next.Keys = slices.Insert(next.Keys, 0, k)
		}
	}
	if epoch := view.Epoch(); epoch != nil {
		if at := slices.IndexFunc(next.Keys, func(k Key) bool { return k.ID() == epoch.Key }); at > 0 {
			current := next.Keys[at]
			next.Keys = slices.Insert(slices.Delete(next.Keys, at, at+1), 0, current)
		}
	}
	if !slices.Equal(next.Keys, f.identity.Keys) {
		if err := f.identity.update(next); err != nil {
			return err
		}
	}
	f.keysAsOf = view
	return nil
}

func (f *Fleet) sealedKeys(view *roster.View) (keys []Key) {
	held := map[id.Hash]bool{}
	for _, k := range f.identity.Keys {
		held[k.ID()] = true
	}
	for _, epoch := range f.epochs(view) {
		if sealed := epoch.Sealed[f.Self()]; sealed != nil && !held[epoch.Key] {
			opened, _ := openKeys(view.Fleet(), f.identity.key, sealed) // a peer can supply what fails here
			keys = append(keys, opened...)
		}
	}
	return keys
}

// epochs lists every key that a founder has announced, even in an order that later became void: members may have
// written with it meanwhile.
func (f *Fleet) epochs(view *roster.View) (epochs []*roster.Epoch) {
	for _, s := range f.roster.Statements() {
		if s.Epoch != nil && (s.By == view.Fleet() || view.WasFounder(s.By)) {
			epochs = append(epochs, s.Epoch)
		}
	}
	return epochs
}

// Envelope seals the fleet keys for a member, or for the recovery key if to is the fleet's ID. It is nil for anyone
// else.
func (f *Fleet) Envelope(to id.Machine) []byte {
	f.mu.Lock()
	defer f.mu.Unlock()
	// Keys first: the roster only grows, so the view read afterwards knows each expulsion behind them.
	keys := f.keysToPassOn()
	if view := f.View(); to == view.Fleet() || view.IsMember(to) {
		return sealKeys(view.Fleet(), to, keys...)
	}
	return nil
}

// keysToPassOn leaves out a key that came ahead of its statement, because that statement may expel the recipient.
func (f *Fleet) keysToPassOn() []Key {
	announced := map[id.Hash]bool{}
	for _, epoch := range f.epochs(f.View()) {
		announced[epoch.Key] = true
	}
	return slices.DeleteFunc(slices.Clone(f.keys()), func(k Key) bool { return !announced[k.ID()] })
}

// OpenEnvelope takes in the keys of an Envelope sealed for this machine.
func (f *Fleet) OpenEnvelope(envelope []byte) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	keys, err := openKeys(f.identity.Fleet, f.identity.key, envelope)
	if err != nil {
		return err
	}
	return f.addKeys(f.View(), keys)
}

// sealKeys puts the fleet's id in the envelope. Outsiders do not know it, so they cannot pass off keys of their own.
func sealKeys(fleet, to id.Machine, keys ...Key) []byte {
	message := fleet[:]
	for _, k := range keys {
		message = append(message, k[:]...)
	}
	return seal(to, message)
}

func openKeys(fleet id.Machine, key ed25519.PrivateKey, envelope []byte) (keys []Key, err error) {
	if len(envelope) > MaxEnvelope {
		return nil, ErrSealed
	}
	message, err := unseal(key, envelope)
	if err != nil {
		return nil, err
	}
	message, ours := bytes.CutPrefix(message, fleet[:])
	if !ours || len(message)%len(Key{}) != 0 {
		return nil, ErrSealed
	}
	for k := range slices.Chunk(message, len(Key{})) {
		keys = append(keys, Key(k))
	}
	return keys, nil
}
