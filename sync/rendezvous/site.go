package rendezvous

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"longdrawer/store/bell"
	"longdrawer/sync/medium"
	"longdrawer/sync/trust"
	"longdrawer/sync/vault"
)

// refreshPause limits how often reads that find nothing make a site look again.
const refreshPause = 5 * time.Second

// Site is one target. It is safe for concurrent use, and runs one pass at a time.
type Site struct {
	opts   *Options
	at     Location
	target target
	medium medium.Medium  // nil for a member, like vault
	vault  *vault.Vault   // the target
	bucket *medium.Bucket // the medium, if it is one

	turn     chan struct{} // holds a token while the target is in use
	surveyed time.Time     // guarded by turn

	mu             sync.Mutex
	step           Step
	visited        bool
	sealed, stored <-chan struct{} // closed if something has changed here since the last pass began; nil if it failed
}

// Step is how far a pass has got with the content that it is moving, in bytes.
type Step struct {
	Label       string
	Done, Total int64
}

func (s *Site) useMedium(on medium.Medium) {
	o := s.opts
	s.vault = vault.New(vault.Options{Medium: on, Location: s.at.key(), DB: o.DB, Ledger: o.Ledger, Fleet: o.Fleet, Now: o.Now})
	s.medium, s.target = on, s.vault
}

// Name is the target as one would type it.
func (s *Site) Name() string { return s.at.String() }

// Step is how far the running pass has got. It is zero if no content is moving.
func (s *Site) Step() Step {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.step
}

// Sync runs one pass, which also checks that a folder or bucket still has every pack.
func (s *Site) Sync(ctx context.Context, progress func(Step)) (Summary, error) {
	if s.vault != nil {
		s.vault.Audit()
	}
	return s.run(ctx, progress)
}

// Next runs one pass, once something has changed here or it is time to look again.
func (s *Site) Next(ctx context.Context, progress func(Step)) (Summary, error) {
	s.mu.Lock()
	sealed, stored, visited := s.sealed, s.stored, s.visited
	s.mu.Unlock()
	if !visited {
		return s.run(ctx, progress)
	}
	select {
	case <-ctx.Done():
	case <-time.After(s.at.Pause()):
	case <-sealed:
		s.gather(ctx)
	case <-stored:
		s.gather(ctx)
	}
	return s.run(ctx, progress)
}

// gather lets a burst of changes make one pack.
func (s *Site) gather(ctx context.Context) { bell.Pause(ctx, s.at.Pause()/5) }

// Look learns which changes the target knows of, without moving content.
func (s *Site) Look(ctx context.Context) error {
	if err := s.takeTurn(ctx); err != nil {
		return err
	}
	defer s.endTurn()
	p := &pass{Options: s.opts, target: s.target}
	if err := p.pullSegments(ctx); err != nil {
		return err
	}
	return s.opts.Exchange.Hear(s.target.Gossip())
}

func (s *Site) takeTurn(ctx context.Context) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case s.turn <- struct{}{}:
		return nil
	}
}

func (s *Site) endTurn() { <-s.turn }

func (s *Site) run(ctx context.Context, progress func(Step)) (Summary, error) {
	if err := s.takeTurn(ctx); err != nil {
		return Summary{}, err
	}
	defer s.endTurn()
	sealed, stored := s.opts.Ledger.Sealed(), s.opts.Tree.Changed()
	p := &pass{Options: s.opts, target: s.target, keepsBlobs: s.vault != nil, report: func(step Step) {
		s.mu.Lock()
		s.step = step
		s.mu.Unlock()
		progress(step)
	}}
	p.summary.Target, s.surveyed = s.Name(), time.Now()
	err := p.run(ctx)
	if err != nil {
		sealed, stored = nil, nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.step, s.visited, s.sealed, s.stored = Step{}, true, sealed, stored
	return p.summary, err
}

// refresh reads what is new on the medium, for a reader that found nothing. It reports whether to try again.
func (s *Site) refresh(ctx context.Context) bool {
	select {
	case s.turn <- struct{}{}:
		defer s.endTurn()
	default:
		return false // the pass that is running does it
	}
	if time.Since(s.surveyed) < refreshPause {
		return false
	}
	s.surveyed = time.Now()
	_, err := s.vault.Survey(ctx)
	return err == nil
}

// Recover brings this machine into the fleet of a recovery key, with the founder's rights and all that the target holds.
// After an interruption, call it again.
func (s *Site) Recover(ctx context.Context, key trust.RecoveryKey, progress func(Step)) (Summary, error) {
	fleet := s.opts.Fleet
	switch {
	case s.medium == nil:
		return Summary{}, errors.New("a member that is running can admit this machine: run longdrawer invite there")
	case fleet.ID() != key.Fleet() && !fleet.Alone():
		return Summary{}, fmt.Errorf("%w; recover into another state folder, with --state DIR", trust.ErrOtherFleet)
	}
	keys, err := vault.FindKeys(ctx, s.medium, key)
	if errors.Is(err, vault.ErrNoFleet) {
		return Summary{}, fmt.Errorf("%s: %w; check the target, and that the key is this fleet's", s.at, err)
	} else if err != nil {
		return Summary{}, err
	}
	if err := fleet.Recover(key, keys); err != nil {
		return Summary{}, err
	}
	summary, err := s.Sync(ctx, progress)
	if err != nil {
		return summary, err
	}
	if err := fleet.Claim(key); err != nil {
		return summary, err
	}
	_, err = s.run(ctx, progress)
	return summary, err
}
