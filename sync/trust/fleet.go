package trust

import (
	"context"
	"crypto/ed25519"
	"crypto/tls"
	"errors"
	"log/slog"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"longdrawer/store/bell"
	"longdrawer/store/id"
	"longdrawer/store/kv"
	"longdrawer/store/ledger"
	"longdrawer/store/roster"
)

// witnessDelay is how long a grant seen in a handshake may stay out of the ledger. Its issuer's own event nearly
// always arrives first.
const witnessDelay = 3 * time.Second

var (
	// ErrStranger reports a machine that this fleet has not admitted.
	ErrStranger = errors.New("not a member of this fleet")
	// ErrExpelled reports a machine that was a member.
	ErrExpelled = errors.New("expelled from this fleet")
)

// Options configures Open.
type Options struct {
	Identity *Identity // the Fleet takes it over: afterwards only Key, Name, Machine and, until Run, Successor may be called
	DB       *kv.DB
	Ledger   *ledger.Ledger
	Log      *slog.Logger
}

// Fleet is this machine's part in its fleet. It is safe for concurrent use.
type Fleet struct {
	db         *kv.DB
	roster     *roster.Roster
	log        *slog.Logger
	introduced bell.Bell

	mu          sync.Mutex
	identity    *Identity
	certificate *tls.Certificate    // made on demand
	keysAsOf    *roster.View        // the view whose sealed keys have been opened
	unwitnessed []*roster.Statement // grants met in handshakes
}

// Open loads the roster, and from then on tells the ledger whose events count.
func Open(opts Options) (*Fleet, error) {
	f := &Fleet{db: opts.DB, log: opts.Log, identity: opts.Identity}
	if f.log == nil {
		f.log = slog.New(slog.DiscardHandler)
	}
	chain, err := f.identity.parseChain(f.identity.membership)
	if err != nil {
		return nil, err
	}
	f.roster, err = roster.Open(roster.Options{DB: opts.DB, Ledger: opts.Ledger, Log: f.log, Fleet: f.identity.Fleet, Known: chain})
	if err != nil {
		return nil, err
	}
	return f, nil
}

// Self is this machine.
func (f *Fleet) Self() id.Machine { return f.identity.Machine() }

// Name is this machine's name.
func (f *Fleet) Name() string { return f.identity.Name() }

// ID names the fleet. It is the public half of the recovery key, and is shown to members only.
func (f *Fleet) ID() id.Machine { return f.View().Fleet() }

// View is the roster as it stands.
func (f *Fleet) View() *roster.View { return f.roster.View() }

// Changed is closed when View next changes.
func (f *Fleet) Changed() <-chan struct{} { return f.roster.Changed() }

// Refresh applies the roster events that the ledger holds now. Run does that by itself, a moment later.
func (f *Fleet) Refresh() error { return f.roster.Refresh() }

// Check returns nil for a member, and otherwise ErrStranger or ErrExpelled.
func (f *Fleet) Check(m id.Machine) error { return check(f.View(), m) }

func check(v *roster.View, m id.Machine) error {
	switch v.Standing(m) {
	case roster.Active:
		return nil
	case roster.Expelled:
		return ErrExpelled
	default:
		return ErrStranger
	}
}

// Run follows the ledger until ctx ends.
func (f *Fleet) Run(ctx context.Context) error {
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return f.roster.Run(ctx) })
	group.Go(func() error { f.keepKeyFresh(ctx); return nil })
	group.Go(func() error { f.witness(ctx); return nil })
	return group.Wait()
}

func (f *Fleet) keepKeyFresh(ctx context.Context) {
	for {
		changed := f.Changed()
		if err := f.rekeyIfStale(); err != nil {
			f.log.Warn("cannot change the fleet key", "error", err)
		}
		select {
		case <-ctx.Done():
			return
		case <-changed:
		}
	}
}

// witness puts in the ledger the grants that only a handshake has shown, so that machines which never meet the
// newcomer accept its events even if its inviter is never heard from again.
func (f *Fleet) witness(ctx context.Context) {
	for {
		introduced := f.introduced.Wait()
		f.mu.Lock()
		grants := f.unwitnessed
		f.unwitnessed = nil
		f.mu.Unlock()

		var due <-chan time.Time
		if len(grants) > 0 {
			introduced, due = nil, time.After(witnessDelay)
		}
		select {
		case <-ctx.Done():
			return
		case <-introduced:
		case <-due:
			if err := f.roster.Publish(grants...); err != nil {
				f.log.Warn("cannot record a new member", "error", err)
			}
		}
	}
}

// Sign signs with this machine's key.
func (f *Fleet) Sign(message []byte) []byte { return ed25519.Sign(f.identity.Key(), message) }
