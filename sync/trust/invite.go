package trust

import (
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"longdrawer/store/id"
	"longdrawer/store/kv"
	"longdrawer/store/roster"
)

// MaxUses is how many machines one token can admit.
const MaxUses = 2000

const invitePrefix = "ri"

var (
	// ErrWrongToken reports a token that the inviter has no record of.
	ErrWrongToken = errors.New("wrong token: the inviting machine has no record of it")
	// ErrUsedToken reports a token with no uses left.
	ErrUsedToken = errors.New("the token has already been used")
	// ErrExpiredToken reports a token that is too old by the inviter's clock.
	ErrExpiredToken = errors.New("the token has expired")
	// ErrOtherFleet reports an attempt to leave a fleet that has other machines in it.
	ErrOtherFleet = errors.New("this machine is already in a fleet with other machines")
)

// invitation is the inviter's record of a token. It is filed under a hash, so the secret is never stored.
type invitation struct {
	Uses    int          `json:"uses"`
	Expires time.Time    `json:"expires"`
	UsedBy  []id.Machine `json:"used_by,omitempty"`
}

// Welcome is what an inviter gives a newcomer.
type Welcome struct {
	Fleet      id.Machine `json:"fleet"`
	Chain      [][]byte   `json:"chain"`
	Statements [][]byte   `json:"statements"` // so that it knows of every expulsion before its first connection
	Keys       []Key      `json:"keys"`
}

// Invite makes a secret that admits some number of machines until it expires.
func (f *Fleet) Invite(uses int, expires time.Time) (secret Secret, err error) {
	if uses < 1 || uses > MaxUses {
		return secret, fmt.Errorf("a token can have 1 to %d uses, not %d", MaxUses, uses)
	}
	if err := f.Check(f.Self()); err != nil {
		return secret, fmt.Errorf("this machine cannot invite: %w", err)
	}
	_, _ = rand.Read(secret[:]) // never fails
	return secret, f.saveInvitation(secret, invitation{Uses: uses, Expires: expires})
}

// Redeem admits m if the secret is good. A machine whose answer was lost may ask again at no cost.
func (f *Fleet) Redeem(secret Secret, m id.Machine, name string) (*Welcome, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	inv, err := f.invitation(secret)
	if err != nil {
		return nil, err
	}
	if err := f.Check(m); errors.Is(err, ErrExpelled) {
		return nil, err
	}
	again := slices.Contains(inv.UsedBy, m)
	switch {
	case again:
	case len(inv.UsedBy) >= inv.Uses:
		return nil, ErrUsedToken
	case time.Now().After(inv.Expires):
		return nil, ErrExpiredToken
	}
	grant, err := f.grantFor(m, name)
	if err != nil {
		return nil, err
	}
	if !again && grant != nil {
		inv.UsedBy = append(inv.UsedBy, m)
		if err := f.saveInvitation(secret, inv); err != nil {
			return nil, err
		}
	}
	return f.welcome(m, grant)
}

// grantFor returns nil for a machine that is a member already.
func (f *Fleet) grantFor(m id.Machine, name string) (*roster.Statement, error) {
	if err := f.Check(f.Self()); err != nil {
		return nil, errors.New("it is no longer a member of its fleet")
	}
	if f.View().IsMember(m) {
		return nil, nil // no grant is needed
	}
	return f.identity.grant(m, name)
}

func (f *Fleet) welcome(m id.Machine, grant *roster.Statement) (*Welcome, error) {
	if grant != nil {
		if err := f.roster.Publish(append(f.View().Chain(f.Self()), grant)...); err != nil {
			return nil, err
		}
		f.log.Info("admitted a machine", "machine", grant.Grant.Name)
	}
	return &Welcome{
		Fleet:      f.identity.Fleet,
		Keys:       f.keysToPassOn(),
		Chain:      roster.Raw(f.View().Chain(m)),
		Statements: roster.Raw(f.roster.Statements()),
	}, nil
}

// Alone reports whether this machine is the only one that its fleet has ever had, and so is free to join another.
func (f *Fleet) Alone() bool {
	view := f.View()
	return len(view.Members())+len(view.Expelled()) <= 1
}

// Accept makes this machine a member of the fleet that sent the welcome. Its own ledger comes along, and so its files.
func (f *Fleet) Accept(w *Welcome) error {
	statements, err := roster.ParseAll(w.Fleet, w.Statements)
	if err != nil {
		return err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.enter(membership{Fleet: w.Fleet, Chain: w.Chain}, w.Keys, statements)
}

// enter changes this machine's place in its fleet, or moves it to another.
func (f *Fleet) enter(next membership, keys []Key, statements []*roster.Statement) error {
	chain, err := f.identity.parseChain(next)
	if err != nil {
		return err
	}
	moving := next.Fleet != f.identity.Fleet
	switch {
	case !moving:
		next.Keys, next.Recovery = f.identity.Keys, f.identity.Recovery
	case !f.Alone():
		return ErrOtherFleet
	default:
		next.Keys = keys
		if err := f.db.DropPrefix([]byte(invitePrefix)); err != nil {
			return err
		}
	}
	// This write is the moment of joining: after a crash, Open starts the roster from the saved chain.
	if err := f.identity.update(next); err != nil {
		return err
	}
	f.certificate = nil
	if err := f.roster.Enter(next.Fleet, slices.Concat(chain, statements)); err != nil {
		return err
	}
	if err := f.addKeys(f.View(), keys); err != nil {
		return err
	}
	return f.roster.Publish(chain...)
}

func invitationKey(secret Secret) []byte {
	hash := id.Sum(secret[:])
	return append([]byte(invitePrefix), hash[:]...)
}

func (f *Fleet) invitation(secret Secret) (inv invitation, err error) {
	raw, err := f.db.Get(invitationKey(secret))
	if errors.Is(err, kv.ErrNotFound) {
		return inv, ErrWrongToken
	}
	if err != nil {
		return inv, err
	}
	err = json.Unmarshal(raw, &inv)
	return inv, err
}

func (f *Fleet) saveInvitation(secret Secret, inv invitation) error {
	raw, err := json.Marshal(inv)
	if err != nil {
		return err
	}
	if err := f.db.Update(func(tx *kv.Txn) error { return tx.Set(invitationKey(secret), raw) }); err != nil {
		return err
	}
	return f.db.Sync()
}
