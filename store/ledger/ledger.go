// Package ledger keeps one signed hash chain of events per machine.
//
// A machine appends to an outbox, in the transaction that changes its views, and seals the outbox into segments. Peers
// exchange segments in any order. Views are derived by following the chains. docs/formats/ledger.md has the format.
package ledger

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"longdrawer/store/bell"
	"longdrawer/store/id"
	"longdrawer/store/kv"
)

// cachedSegments is how many parsed segments stay in memory, for the views and peers that all want the newest.
const cachedSegments = 16

// Options configures a Ledger. Only Key is required.
type Options struct {
	Key  ed25519.PrivateKey
	Name string
	// Returning says that Key was in use before this start, so that peers may hold more of its chain than the database
	// does. Run then waits a little for their heads (see Lacks). If the database knows nothing of Key, it was lost, and
	// nothing is sealed until a peer has given the chain back.
	Returning bool
	Now       func() time.Time
	Logger    *slog.Logger
}

// Head is the end of a chain. The zero Head is an empty chain.
type Head struct {
	Seq    uint64  `json:"seq"`
	Events uint64  `json:"events"`
	Hash   id.Hash `json:"hash"`
}

// Ledger is safe for concurrent use. It starts no goroutine: without Run, call Flush to seal.
type Ledger struct {
	db        *kv.DB
	key       ed25519.PrivateKey
	self      id.Machine
	name      string
	now       func() time.Time
	log       *slog.Logger
	returning bool
	cache     *lru.Cache[id.Hash, *segment]

	changed, sealed, work bell.Bell

	sealing sync.Mutex // held from sealing until the result is durable
	writing sync.Mutex // held while a chain changes in the database and then in memory; after sealing

	mu        sync.Mutex // guards what follows; never held while waiting for the database
	chains    map[id.Machine]chain
	outbox    local
	durable   Head   // the part of our own chain that peers may see
	heard     bool   // some peer has told its heads
	recoverTo uint64 // the longest own chain that a peer has reported
	policy    Policy
	damaged   map[Span]struct{}
	followers []*Follower
}

// chain is what is kept in memory of one machine's chain.
type chain struct {
	name    string
	head    Head
	allowed Head  // head, or the expelled machine's cut-off if that is lower
	waiting bool  // some segments do not attach
	fork    *Fork // nil unless one of those contradicts the chain
}

// Open loads the ledger in db.
func Open(db *kv.DB, opts Options) (*Ledger, error) {
	if len(opts.Key) != ed25519.PrivateKeySize {
		return nil, errors.New("open the ledger: no Ed25519 key")
	}
	if err := checkName(opts.Name); err != nil {
		return nil, fmt.Errorf("open the ledger: %w", err)
	}
	l := &Ledger{
		db: db, key: opts.Key, self: id.MachineOf(opts.Key), name: opts.Name, now: opts.Now, log: opts.Logger, returning: opts.Returning,
		chains: map[id.Machine]chain{}, damaged: map[Span]struct{}{},
	}
	if l.now == nil {
		l.now = time.Now
	}
	if l.log == nil {
		l.log = slog.New(slog.DiscardHandler)
	}
	l.cache, _ = lru.New[id.Hash, *segment](cachedSegments) // fails only for a size below 1
	if err := l.load(); err != nil {
		return nil, fmt.Errorf("open the ledger: %w", err)
	}
	return l, nil
}

func (l *Ledger) load() error {
	var machines []id.Machine
	var known bool
	err := l.db.View(func(tx *kv.Txn) (err error) {
		attached, err1 := machinesIn(tx, tableHead)
		waiting, err2 := machinesIn(tx, tableWaiting)
		machines = append(attached, waiting...)
		var err3, err4 error
		known, err3 = tx.Has(tableLocal.of(l.self))
		l.policy, err4 = loadPolicy(tx)
		return errors.Join(err1, err2, err3, err4)
	})
	if err == nil && !known {
		err = l.db.Update(func(tx *kv.Txn) error { return save(tx, tableLocal.of(l.self), local{Recovering: l.returning}) })
	}
	if err != nil {
		return err
	}
	if err := l.refresh(true, append(machines, l.self)...); err != nil {
		return err
	}
	if l.outbox.Inheriting {
		if err := l.inherit(); err != nil {
			return err
		}
	}
	return l.publish() // a daemon that was killed may have sealed without syncing
}

// refresh brings memory up to date with the database. With thorough it also looks for waiting segments in chains that
// had none. The caller holds l.writing.
func (l *Ledger) refresh(thorough bool, machines ...id.Machine) error {
	return l.db.View(func(tx *kv.Txn) error {
		for _, m := range machines {
			c, err := l.loadChain(tx, m, thorough || l.chain(m).waiting)
			if err != nil {
				return err
			}
			var outbox local
			if m == l.self {
				if outbox, err = load[local](tx, tableLocal.of(m)); err != nil {
					return err
				}
			}
			l.mu.Lock()
			l.chains[m] = c
			if m == l.self {
				outbox.Next = max(outbox.Next, l.outbox.Next) // an Append may have committed since the snapshot
				l.outbox = outbox
			}
			l.mu.Unlock()
		}
		return nil
	})
}

func (l *Ledger) loadChain(tx *kv.Txn, m id.Machine, withWaiting bool) (c chain, err error) {
	if c.head, err = load[Head](tx, tableHead.of(m)); err != nil {
		return c, err
	}
	if c.head.Seq > 0 {
		name, err := tx.Get(tableName.of(m))
		if err != nil {
			return c, err
		}
		c.name = string(name)
	}
	if c.allowed, err = l.allowedHead(tx, m, c.head); err != nil || !withWaiting {
		return c, err
	}
	waiting, err := variants(tx, tableWaiting.of(m))
	if err != nil {
		return c, err
	}
	c.fork, err = l.findFork(tx, m, c, waiting)
	c.waiting = len(waiting) > 0 || c.fork != nil
	return c, err
}

func (l *Ledger) chain(m id.Machine) chain {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.chains[m]
}

// Self is this machine.
func (l *Ledger) Self() id.Machine { return l.self }

// Changed returns a channel that is closed when Counts, Heads or Forks may next have changed.
func (l *Ledger) Changed() <-chan struct{} { return l.changed.Wait() }

// Sealed returns a channel that is closed when Heads or Forks may next have changed. Append alone does not close it.
func (l *Ledger) Sealed() <-chan struct{} { return l.sealed.Wait() }

// Heads returns the end of every chain that peers may be offered: durable, and within its machine's cut-off.
func (l *Ledger) Heads() map[id.Machine]Head {
	l.mu.Lock()
	defer l.mu.Unlock()
	heads := make(map[id.Machine]Head, len(l.chains))
	for m := range l.chains {
		if h := l.offered(m); h.Seq > 0 {
			heads[m] = h
		}
	}
	return heads
}

// offered needs l.mu.
func (l *Ledger) offered(m id.Machine) Head {
	if m == l.self {
		return l.durable
	}
	return l.chains[m].allowed
}

// Counts returns how many events Events would reach for each machine, own unsealed ones included.
func (l *Ledger) Counts() map[id.Machine]uint64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	counts := make(map[id.Machine]uint64, len(l.chains))
	for m, c := range l.chains {
		n := c.allowed.Events
		if m == l.self {
			n += l.outbox.unsealed()
		} else if !l.policy.admits(m) {
			continue
		}
		if n > 0 {
			counts[m] = n
		}
	}
	return counts
}
