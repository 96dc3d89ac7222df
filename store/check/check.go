// Package check finds damage in the store, names the files that it touches, and mends it from peers.
package check

import (
	"context"
	"errors"
	"fmt"
	"os"
	"sync"
	"time"

	"longdrawer/store/bell"
	"longdrawer/store/content"
	"longdrawer/store/kv"
	"longdrawer/store/ledger"
	"longdrawer/store/tree"
)

// Options are the parts that a Checker works with.
type Options struct {
	DB      *kv.DB
	Content *content.Store
	Ledger  *ledger.Ledger
	Tree    *tree.Tree
	// Blobs lists the blobs by name.
	Blobs func() map[string]content.Ref
	// Fetcher returns nil while there is no network.
	Fetcher func() content.Fetcher
	// Rebuild derives every view from the ledger again.
	Rebuild func() error
	// Scratch is a folder that a check makes and removes.
	Scratch string
}

// Checker is safe for concurrent use.
type Checker struct {
	opts     Options
	checking sync.Mutex

	mu      sync.Mutex
	victims []victim
}

// New returns a Checker.
func New(opts Options) *Checker { return &Checker{opts: opts} }

// Kind is the part of the store that a Problem is in.
type Kind string

// The kinds, each with its own remedy.
const (
	Database Kind = "database"
	Chain    Kind = "chain"
	File     Kind = "file"
	View     Kind = "view"
)

// Problem is something wrong that a check found and, if asked to, could not repair.
type Problem struct {
	Kind Kind   `json:"kind"`
	Text string `json:"text"`
}

// Report is the outcome of a check.
type Report struct {
	Segments uint64    `json:"segments"`
	Chunks   int64     `json:"chunks"`
	Files    int       `json:"files"`
	Repaired int       `json:"repaired"`
	Problems []Problem `json:"problems"`
	// Notes says what was not checked, or is wrong and harms no file.
	Notes []string `json:"notes"`
}

func (r *Report) problem(kind Kind, format string, args ...any) {
	r.Problems = append(r.Problems, Problem{kind, fmt.Sprintf(format, args...)})
}

// Progress is told of the bytes of content verified so far.
type Progress func(done, total int64)

// Check verifies the database's files, every chain, signature and chunk, and the tree against the ledger. With repair
// it fetches again what is damaged and rebuilds the views. The error is for a check that could not be made.
func (c *Checker) Check(ctx context.Context, repair bool, progress Progress) (r Report, err error) {
	c.checking.Lock()
	defer c.checking.Unlock()
	if err := c.opts.DB.Verify(); errors.Is(err, kv.ErrDamaged) {
		r.problem(Database, "%v", err)
		return r, nil // nothing else can be trusted
	} else if err != nil {
		return r, err
	}
	if err := c.chains(ctx, &r, repair); err != nil {
		return r, err
	}
	if len(r.Problems) == 0 { // a view rebuilt from a damaged ledger would be worse than the one there is
		if err := c.views(&r, repair); err != nil {
			return r, err
		}
	}
	if r.Chunks, err = c.opts.Content.Verify(ctx, progress); err != nil {
		return r, err
	}
	err = c.files(ctx, &r, repair)
	return r, err
}

// mendWait is how long a repair gives peers to send damaged segments again.
const mendWait = 20 * time.Second

func (c *Checker) chains(ctx context.Context, r *Report, repair bool) (err error) {
	var damaged []ledger.Span
	if r.Segments, damaged, err = c.opts.Ledger.Verify(); err != nil {
		return err
	}
	found := len(damaged)
	for end := time.Now().Add(mendWait); repair && c.opts.Fetcher() != nil && len(damaged) > 0 && time.Now().Before(end); {
		if !bell.Pause(ctx, time.Second) {
			return ctx.Err()
		}
		if _, damaged, err = c.opts.Ledger.Verify(); err != nil {
			return err
		}
	}
	r.Repaired += max(found-len(damaged), 0)
	for _, span := range damaged {
		r.problem(Chain, "segments %d to %d of machine %s are damaged", span.From, span.To, span.Machine.Short())
	}
	return nil
}

func (c *Checker) views(r *Report, repair bool) error {
	paths, err := c.audit()
	if repair {
		if err := c.opts.Rebuild(); err != nil {
			return fmt.Errorf("rebuild the views: %w", err)
		}
		if found := len(paths); found > 0 || errors.Is(err, kv.ErrDamaged) {
			paths, err = c.audit()
			r.Repaired += max(found-len(paths), 0)
		}
	}
	switch {
	case errors.Is(err, tree.ErrUnsettled), errors.Is(err, kv.ErrNoSpace):
		r.Notes = append(r.Notes, fmt.Sprintf("the drawer was not compared with the ledger: %v", err))
	case errors.Is(err, kv.ErrDamaged):
		r.problem(View, "%v", err)
	case err != nil:
		return err
	}
	for _, path := range paths {
		r.problem(View, "%s is not what the ledger says", path)
	}
	return nil
}

func (c *Checker) audit() (paths []string, err error) {
	if err := errors.Join(os.RemoveAll(c.opts.Scratch), c.opts.Tree.CatchUp()); err != nil {
		return nil, err
	}
	defer os.RemoveAll(c.opts.Scratch)
	if c.opts.Content.Space().Free < scratchRoom {
		return nil, kv.ErrNoSpace
	}
	scratch, err := kv.Open(c.opts.Scratch, kv.Options{})
	if err != nil {
		return nil, err
	}
	defer scratch.Close()
	return c.opts.Tree.Audit(scratch)
}

// scratchRoom is what an empty database takes.
const scratchRoom = 36 << 20

func (c *Checker) files(ctx context.Context, r *Report, repair bool) error {
	s, err := c.survey(ctx)
	if err != nil {
		return err
	}
	r.Files = s.files
	if repair {
		c.heal(ctx, s.victims)
	}
	for _, v := range s.victims {
		if name, hurt := c.stillHurt(v); hurt {
			r.problem(File, "%s has content that is damaged or lost", name)
		} else {
			r.Repaired++
		}
	}
	if s.unused > 0 {
		r.Notes = append(r.Notes, fmt.Sprintf("%d damaged chunks are in no current file; restoring an old version may need a peer", s.unused))
	}
	return ctx.Err()
}
