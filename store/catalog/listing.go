package catalog

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"longdrawer/store/id"
)

// minPrefix is the fewest hex digits that stand for a SHA-256.
const minPrefix = 6

var (
	// ErrUnknown reports a reference that is no blob's name or SHA-256.
	ErrUnknown = errors.New("no such blob")
	// ErrAmbiguous reports a prefix of more than one SHA-256.
	ErrAmbiguous = errors.New("ambiguous blob")
)

// Listing is the catalog at one moment. It never changes, and its callers must not change what it returns.
type Listing struct {
	blobs       []Blob
	byName      map[string]Blob
	byHash      map[id.Hash][]Blob
	revocations []Revocation
}

// Revocation is a revoke that counts.
type Revocation struct {
	Time time.Time
	By   string
	Hash id.Hash
	Name string
}

// newListing is a function of the set of facts alone. A revoke strikes the offers of its blob that are not later than
// it: all of them if it is a founder's, and otherwise only its author's own.
func newListing(facts map[string]fact, founder func(id.Machine) bool) *Listing {
	l := &Listing{byName: map[string]Blob{}, byHash: map[id.Hash][]Blob{}}
	revokes := map[id.Hash][]fact{}
	for _, f := range facts {
		if f.Offer != nil {
			l.blobs = append(l.blobs, Blob{Offer: *f.Offer, Seeder: f.Author, SeederName: f.AuthorName, rank: f.Rank})
		} else {
			revokes[f.Hash] = append(revokes[f.Hash], f)
		}
	}
	slices.SortFunc(l.blobs, func(a, b Blob) int {
		return cmp.Or(cmp.Compare(b.rank, a.rank), b.Seeder.Compare(a.Seeder), bytes.Compare(b.Hash[:], a.Hash[:]), cmp.Compare(a.Name, b.Name))
	})
	for i := range l.blobs {
		b := &l.blobs[i]
		for _, r := range revokes[b.Hash] {
			if r.Rank >= b.rank && (r.Author == b.Seeder || founder(r.Author)) {
				b.Revoked = true
				l.revocations = append(l.revocations, Revocation{time.Unix(0, r.Wall), r.AuthorName, b.Hash, b.Name})
			}
		}
		if _, b.Replaced = l.byName[b.Name]; !b.Replaced {
			l.byName[b.Name] = *b
		}
		l.byHash[b.Hash] = append(l.byHash[b.Hash], *b)
	}
	slices.SortStableFunc(l.revocations, func(a, b Revocation) int { return a.Time.Compare(b.Time) })
	return l
}

// Blobs lists every offer, revoked and expired ones too, newest first.
func (l *Listing) Blobs() []Blob { return l.blobs }

// Named returns the newest offer under name, live or not. A name never falls back to an older blob.
func (l *Listing) Named(name string) (Blob, bool) {
	b, ok := l.byName[name]
	return b, ok
}

// Offers lists the offers of the same bytes, live or not, newest first.
func (l *Listing) Offers(h id.Hash) []Blob { return l.byHash[h] }

// Revocations lists the revokes that count, oldest first.
func (l *Listing) Revocations() []Revocation { return l.revocations }

// Resolve turns what a person typed, a name or the start of a SHA-256, into a SHA-256.
func (l *Listing) Resolve(ref string) (id.Hash, error) {
	if b, ok := l.byName[ref]; ok {
		return b.Hash, nil
	}
	var found []id.Hash
	for h := range l.byHash {
		if len(ref) >= minPrefix && strings.HasPrefix(h.String(), strings.ToLower(ref)) {
			found = append(found, h)
		}
	}
	switch len(found) {
	case 0:
		return id.Hash{}, fmt.Errorf("%w %.80q: give a name, or at least %d digits of a SHA-256, from: longdrawer blob ls", ErrUnknown, ref, minPrefix)
	case 1:
		return found[0], nil
	}
	return id.Hash{}, fmt.Errorf("%w %q: %d blobs begin so; give more digits, from: longdrawer blob ls --json", ErrAmbiguous, ref, len(found))
}
