// Package catalog is the fleet's list of blobs, derived from the ledger: what was offered, what was revoked, and how
// far each machine has got.
package catalog

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"longdrawer/store/bell"
	"longdrawer/store/id"
	"longdrawer/store/kv"
	"longdrawer/store/ledger"
)

// ErrNotSeeder reports a revoke by a machine that has no right to it.
var ErrNotSeeder = errors.New("only the machine that added a blob, or the fleet's founder, can revoke it")

// Options are the parts that a Catalog works with.
type Options struct {
	DB     *kv.DB
	Ledger *ledger.Ledger
	// Founder reports whether m's events carry the founder's rights. Call Refresh when its answers may have changed.
	Founder func(m id.Machine) bool
}

// Catalog is safe for concurrent use.
type Catalog struct {
	db       *kv.DB
	ledger   *ledger.Ledger
	founder  func(id.Machine) bool
	follower *ledger.Follower
	changed  bell.Bell

	mu      sync.Mutex
	facts   map[string]fact // offers and revokes, by key
	reports map[id.Hash]map[id.Machine]Report
	listing *Listing // nil until asked for again
	frozen  *Listing // stands in during a rebuild, so that no blob seems to be gone
}

// Open loads the catalog and brings it up to date with the ledger.
func Open(o Options) (*Catalog, error) {
	c := &Catalog{
		db: o.DB, ledger: o.Ledger, founder: o.Founder,
		facts: map[string]fact{}, reports: map[id.Hash]map[id.Machine]Report{},
	}
	err := o.DB.View(func(tx *kv.Txn) error {
		return tx.Scan(prefix, nil, func(_, val []byte) (bool, error) {
			var f fact
			if json.Unmarshal(val, &f) == nil { // a damaged one comes back with Rebuild
				c.remember(f)
			}
			return true, nil
		})
	})
	if err != nil {
		return nil, fmt.Errorf("load the blob catalog: %w", err)
	}
	c.follower = o.Ledger.Follow(ledger.View{
		Name: "catalog", Version: 1, Kinds: []string{kindOffer, kindRevoke, kindReport}, Apply: c.apply,
		Reset: c.reset, CaughtUp: c.caughtUp,
	})
	// On a full disk the catalog stays as it was, and Run tries again.
	if err := c.follower.CatchUp(); err != nil && !errors.Is(err, kv.ErrNoSpace) {
		return nil, err
	}
	return c, nil
}

// Run follows the ledger until ctx ends.
func (c *Catalog) Run(ctx context.Context) error { return c.follower.Run(ctx) }

// CatchUp applies every event held.
func (c *Catalog) CatchUp() error { return c.follower.CatchUp() }

// Rebuild derives the catalog from the ledger afresh.
func (c *Catalog) Rebuild() error { return c.follower.Rebuild() }

// Changed returns a channel that is closed when the Listing next changes. Reports do not count.
func (c *Catalog) Changed() <-chan struct{} { return c.changed.Wait() }

// Refresh judges every revoke again.
func (c *Catalog) Refresh() {
	c.mu.Lock()
	c.listing = nil
	c.mu.Unlock()
	c.changed.Ring()
}

// Listing returns the catalog as it stands.
func (c *Catalog) Listing() *Listing {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.frozen != nil {
		return c.frozen
	}
	if c.listing == nil {
		c.listing = newListing(c.facts, c.founder)
	}
	return c.listing
}

// Reports returns the last word of each machine that wants a blob whole.
func (c *Catalog) Reports(h id.Hash) map[id.Machine]Report {
	c.mu.Lock()
	defer c.mu.Unlock()
	return maps.Clone(c.reports[h])
}

// Add offers a blob, whose content must already be stored.
func (c *Catalog) Add(o Offer) error {
	if err := o.Check(); err != nil {
		return err
	}
	return c.append(kindOffer, offerBody{o, c.seen(o.Hash, o.Name)})
}

// Revoke withdraws this machine's offers of a blob or, on a founder, everyone's.
func (c *Catalog) Revoke(h id.Hash) error {
	self, offers := c.ledger.Self(), c.Listing().Offers(h)
	if len(offers) == 0 {
		return ErrUnknown
	}
	if !c.founder(self) && !slices.ContainsFunc(offers, func(b Blob) bool { return b.Seeder == self }) {
		return fmt.Errorf("%w; run this on %s", ErrNotSeeder, offers[0].SeederName)
	}
	return c.append(kindRevoke, revokeBody{h, c.seen(h, "")})
}

// Report tells the fleet how far this machine has got, unless it has already said just that.
func (c *Catalog) Report(r Report) error {
	r.Reason = strings.ToValidUTF8(r.Reason[:min(len(r.Reason), maxReason)], "")
	if last := c.Reports(r.Hash)[c.ledger.Self()]; last.State == r.State && last.Reason == r.Reason {
		return nil
	}
	return c.append(kindReport, r)
}

// seen is the rank of the latest event about a blob or a name.
func (c *Catalog) seen(h id.Hash, name string) (latest causal) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, f := range c.facts {
		if f.Hash == h || f.Offer != nil && f.Offer.Name == name {
			latest.After = max(latest.After, f.Rank)
		}
	}
	return latest
}

func (c *Catalog) append(kind string, body any) error {
	raw, err := json.Marshal(body)
	if err != nil {
		return err
	}
	if err := c.db.Sync(); err != nil { // the event may vouch for chunks that have only just arrived
		return err
	}
	return c.db.Update(func(tx *kv.Txn) error {
		e, err := c.ledger.Append(tx, kind, raw)
		if err != nil {
			return err
		}
		return c.apply(tx, e)
	})
}

// apply keeps the latest event under each key, so order and repetition make no difference.
func (c *Catalog) apply(tx *kv.Txn, e ledger.Entry) error {
	f, ok := parseFact(e)
	if !ok {
		return nil
	}
	var old fact
	if raw, err := tx.Get(f.key()); err == nil && json.Unmarshal(raw, &old) == nil && old.Rank >= f.Rank {
		return nil
	}
	raw, err := json.Marshal(f)
	if err != nil {
		return nil //nolint:nilerr // an expiry beyond the year 9999, which no correct machine writes
	}
	tx.OnCommit(func() { c.remember(f) })
	return tx.Set(f.key(), raw)
}

func (c *Catalog) remember(f fact) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case f.Report == nil:
		c.facts[string(f.key())], c.listing = f, nil
		c.changed.Ring()
	case f.Report.State == Lazy:
		delete(c.reports[f.Hash], f.Author)
	case c.reports[f.Hash] == nil:
		c.reports[f.Hash] = map[id.Machine]Report{f.Author: *f.Report}
	default:
		c.reports[f.Hash][f.Author] = *f.Report
	}
}

func (c *Catalog) reset() error {
	last := c.Listing()
	c.mu.Lock()
	clear(c.facts)
	clear(c.reports)
	c.listing, c.frozen = nil, last
	c.mu.Unlock()
	return c.db.DropPrefix(prefix)
}

func (c *Catalog) caughtUp() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.frozen != nil {
		c.frozen = nil
		c.changed.Ring()
	}
	return nil
}
