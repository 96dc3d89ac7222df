package trust

import (
	"errors"
	"fmt"
	"slices"

	"longdrawer/store/id"
	"longdrawer/store/roster"
)

// maxSealed keeps an order within roster.MaxStatement. A member left out asks a peer for the key.
const maxSealed = 500

var (
	// ErrNotFounder reports an order from a machine without the founder's rights.
	ErrNotFounder = errors.New("only the founder can do that")
	// ErrOutranked reports an attempt to expel a machine that took the founder's rights later than this one.
	ErrOutranked = errors.New("that machine has a later claim to the founder's rights")
	// ErrSelf reports an attempt by a machine to expel itself.
	ErrSelf = errors.New("a machine cannot expel itself")
)

// Expel removes m from the fleet, keeping what this machine has seen of its work, and changes the fleet key.
func (f *Fleet) Expel(m id.Machine) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	cut, err := f.roster.CutOff(m)
	if err != nil {
		return err
	}
	view := f.View()
	switch {
	case !view.IsFounder(f.Self()):
		return ErrNotFounder
	case m == f.Self():
		return ErrSelf
	case !view.IsMember(m):
		return fmt.Errorf("%s is %w", view.Name(m), check(view, m))
	case !view.Outranks(f.Self(), m):
		return ErrOutranked
	}
	return f.order(roster.Body{Expel: cut, Epoch: nextEpoch(view, m)})
}

// SetGate replaces the gate of a scope. No patterns open it.
func (f *Fleet) SetGate(scope roster.Scope, patterns []string) error {
	if err := roster.CheckPatterns(patterns); err != nil {
		return err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if err := f.Refresh(); err != nil {
		return err
	}
	view := f.View()
	if !view.IsFounder(f.Self()) {
		return ErrNotFounder
	}
	return f.order(roster.Body{Gate: &roster.Gate{Scope: scope, Serial: view.Gate(scope).Serial + 1, Patterns: patterns}})
}

func (f *Fleet) rekeyIfStale() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if view := f.View(); view.IsFounder(f.Self()) && view.EpochIsStale() {
		return f.order(roster.Body{Epoch: nextEpoch(view)})
	}
	return nil
}

// order signs and publishes, along with anything that the ledger lacks: an expulsion may refer to it.
func (f *Fleet) order(body roster.Body) error {
	s, err := sign(f.identity.Fleet, f.identity.key, body)
	if err != nil {
		return err
	}
	return f.roster.Publish(append(f.roster.Statements(), s)...)
}

// nextEpoch makes a new key, sealed for the recovery key and for every member but those leaving.
func nextEpoch(view *roster.View, leaving ...id.Machine) *roster.Epoch {
	key, fleet := newKey(), view.Fleet()
	epoch := &roster.Epoch{Number: 1, Key: key.ID(), Without: leaving, Sealed: map[id.Machine][]byte{fleet: sealKeys(fleet, fleet, key)}}
	if current := view.Epoch(); current != nil {
		epoch.Number = current.Number + 1
	}
	for _, m := range view.Members() {
		if !slices.Contains(leaving, m.Machine) && len(epoch.Sealed) < maxSealed {
			epoch.Sealed[m.Machine] = sealKeys(fleet, m.Machine, key)
		}
	}
	for _, m := range view.Expelled() {
		epoch.Without = append(epoch.Without, m.Machine)
	}
	return epoch
}
