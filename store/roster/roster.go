package roster

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"longdrawer/store/bell"
	"longdrawer/store/id"
	"longdrawer/store/kv"
	"longdrawer/store/ledger"
)

const (
	eventKind = "roster"
	// The keys of statements. The first table has those that some ledger event carries.
	loggedPrefix  = "rl"
	learnedPrefix = "rs"
)

type event struct {
	Statement []byte `json:"statement"`
}

// Options configures Open.
type Options struct {
	DB     *kv.DB
	Ledger *ledger.Ledger
	Log    *slog.Logger
	Fleet  id.Machine
	Known  []*Statement // kept elsewhere: this machine's own grants
}

// Roster collects statements, derives the View and sets the ledger's policy. It is safe for concurrent use.
type Roster struct {
	db       *kv.DB
	ledger   *ledger.Ledger
	follower *ledger.Follower
	log      *slog.Logger
	view     atomic.Pointer[View]
	changed  bell.Bell

	deriving  sync.Mutex // orders views and policies
	policySet bool

	mu         sync.Mutex // never held across a transaction
	fleet      id.Machine
	statements map[id.Hash]*Statement
	logged     map[id.Hash]bool
	dirty      bool
}

// Open loads the statements in the database.
func Open(opts Options) (*Roster, error) {
	r := &Roster{db: opts.DB, ledger: opts.Ledger, log: opts.Log}
	r.reset(opts.Fleet, opts.Known)
	r.follower = r.ledger.Follow(ledger.View{
		Name: "roster", Version: 1, Kinds: []string{eventKind},
		Unfiltered: true, // a statement's own signature says whether it counts, whoever carried it
		Apply:      r.apply,
		Reset:      func() error { return nil }, // and for that reason none is ever withdrawn
		CaughtUp:   r.derive,
	})
	if err := errors.Join(r.load(learnedPrefix), r.load(loggedPrefix)); err != nil {
		return nil, err
	}
	if err := r.derive(); err != nil && !errors.Is(err, kv.ErrNoSpace) { // on a full disk, Run tries again
		return nil, err
	}
	return r, nil
}

func (r *Roster) reset(fleet id.Machine, known []*Statement) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.fleet, r.statements, r.logged, r.dirty = fleet, map[id.Hash]*Statement{}, map[id.Hash]bool{}, true
	for _, s := range known {
		r.statements[s.Hash] = s
	}
}

func (r *Roster) load(prefix string) error {
	return r.db.View(func(tx *kv.Txn) error {
		return tx.Scan([]byte(prefix), nil, func(_, raw []byte) (bool, error) {
			if s, err := Parse(r.fleet, raw); err == nil { // the others are of a fleet that this machine has left
				r.add(r.fleet, s, prefix)
			}
			return true, nil
		})
	})
}

// View is the roster as it stands.
func (r *Roster) View() *View { return r.view.Load() }

// Changed is closed when View next changes.
func (r *Roster) Changed() <-chan struct{} { return r.changed.Wait() }

// Run follows the ledger until ctx ends.
func (r *Roster) Run(ctx context.Context) error { return r.follower.Run(ctx) }

// Refresh applies the events that the ledger holds now.
func (r *Roster) Refresh() error { return r.follower.CatchUp() }

// Statements lists all that are known, whether or not they count, in a fixed order.
func (r *Roster) Statements() []*Statement {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.SortedFunc(maps.Values(r.statements), byHash)
}

// With is the View that some more statements would give. It changes nothing.
func (r *Roster) With(more []*Statement) *View {
	return derive(r.View().fleet, append(r.Statements(), more...))
}

// CutOff is the expulsion of m that keeps all of its work that this machine has seen.
func (r *Roster) CutOff(m id.Machine) (*Expulsion, error) {
	// The head comes first, so that every statement in the segments that stay is kept too.
	cut := &Expulsion{Machine: m, Seq: r.ledger.Heads()[m].Seq}
	if err := r.Refresh(); err != nil {
		return nil, err
	}
	for _, s := range r.Statements() {
		if s.By == m {
			cut.Keep = append(cut.Keep, s.Hash)
		}
	}
	return cut, nil
}

// Enter adds statements of a fleet, first dropping all the others if that is not the fleet it had.
func (r *Roster) Enter(fleet id.Machine, statements []*Statement) error {
	if fleet != r.currentFleet() {
		r.reset(fleet, statements)
	}
	return r.store(statements, learnedPrefix)
}

// Learn adds statements without putting them in the ledger.
func (r *Roster) Learn(statements ...*Statement) error {
	r.mu.Lock()
	statements = slices.DeleteFunc(slices.Clone(statements), func(s *Statement) bool { return r.statements[s.Hash] != nil })
	r.mu.Unlock()
	return r.store(statements, learnedPrefix)
}

// Publish adds statements, and appends to the ledger those that it does not carry yet. They are durable on return.
func (r *Roster) Publish(statements ...*Statement) error {
	r.mu.Lock()
	statements = slices.DeleteFunc(slices.Clone(statements), func(s *Statement) bool { return r.logged[s.Hash] })
	r.mu.Unlock()
	if len(statements) == 0 {
		return nil
	}
	if err := r.store(statements, loggedPrefix); err != nil {
		return err
	}
	return r.db.Sync()
}

func (r *Roster) store(statements []*Statement, prefix string) error {
	fleet := r.currentFleet()
	for _, s := range statements {
		err := r.db.Update(func(tx *kv.Txn) error {
			if prefix == loggedPrefix {
				body, _ := json.Marshal(event{Statement: s.Raw}) // bytes always encode
				if _, err := r.ledger.Append(tx, eventKind, body); err != nil {
					return err
				}
			}
			return r.put(tx, fleet, s, prefix)
		})
		if err != nil {
			return errors.Join(err, r.derive())
		}
	}
	return r.derive()
}

func (r *Roster) apply(tx *kv.Txn, e ledger.Entry) error {
	var body event
	fleet := r.currentFleet()
	err := json.Unmarshal(e.Body, &body)
	if err == nil {
		var s *Statement
		if s, err = Parse(fleet, body.Statement); err == nil {
			return r.put(tx, fleet, s, loggedPrefix)
		}
	}
	r.log.Debug("skipped a roster event", "author", e.Name, "error", err) // such as one from before its author joined
	return nil
}

func (r *Roster) put(tx *kv.Txn, fleet id.Machine, s *Statement, prefix string) error {
	tx.OnCommit(func() { r.add(fleet, s, prefix) })
	return tx.Set(append([]byte(prefix), s.Hash[:]...), s.Raw)
}

func (r *Roster) add(fleet id.Machine, s *Statement, prefix string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if fleet != r.fleet {
		return // a join came in between
	}
	if r.statements[s.Hash] == nil {
		r.statements[s.Hash], r.dirty = s, true
	}
	if prefix == loggedPrefix {
		r.logged[s.Hash] = true
	}
}

func (r *Roster) currentFleet() id.Machine {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.fleet
}

// derive brings the View and the ledger's policy up to date with the statements.
func (r *Roster) derive() error {
	r.deriving.Lock()
	defer r.deriving.Unlock()
	r.mu.Lock()
	var view *View
	if r.dirty {
		view, r.dirty = derive(r.fleet, slices.Collect(maps.Values(r.statements))), false
	}
	r.mu.Unlock()
	if view != nil {
		r.view.Store(view)
		r.policySet = false
		defer r.changed.Ring()
	}
	if r.policySet {
		return nil
	}
	err := r.ledger.SetPolicy(r.View().policy())
	r.policySet = err == nil
	return err
}

func (v *View) policy() ledger.Policy {
	policy := ledger.Policy{}
	for _, m := range v.members {
		policy[m.Machine] = ledger.NoCutOff
	}
	for _, m := range v.expelled {
		policy[m.Machine] = v.cuts[m.Machine].Seq
	}
	return policy
}

func byHash(a, b *Statement) int { return bytes.Compare(a.Hash[:], b.Hash[:]) }
