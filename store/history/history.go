// Package history answers what the drawer used to hold, and brings it back.
//
// Its index is derived from the tree's events and is brought up to date only when someone asks, so that saving a file
// pays nothing for it. It changes the drawer through the tree, as any program would.
package history

import (
	"context"
	"errors"
	"time"

	"longdrawer/store/bell"
	"longdrawer/store/content"
	"longdrawer/store/kv"
	"longdrawer/store/ledger"
	"longdrawer/store/tree"
)

// ErrNoHistory reports a path at which the drawer never held anything.
var ErrNoHistory = errors.New("the drawer has no history of that path")

// Options configures a History. Now is optional.
type Options struct {
	DB      *kv.DB
	Ledger  *ledger.Ledger
	Tree    *tree.Tree
	Content *content.Store
	// Keep is how long content is kept after it stops being visible.
	Keep time.Duration
	Now  func() time.Time
}

// History is safe for concurrent use. Paths run from the drawer's root, which is "".
type History struct {
	opts          Options
	index, purges *ledger.Follower
	purgeHeard    bell.Bell
}

// Open returns the history of a tree.
func Open(opts Options) *History {
	if opts.Now == nil {
		opts.Now = time.Now
	}
	h := &History{opts: opts}
	h.index = opts.Ledger.Follow(ledger.View{
		Name: "history", Version: 1, Apply: h.record, Kinds: tree.Kinds,
		Reset: func() error { return opts.DB.DropPrefix([]byte(indexPrefix)) },
	})
	h.purges = opts.Ledger.Follow(ledger.View{
		Name: "purges", Version: 1, Kinds: []string{kindPurge}, Apply: h.recordPurge,
		Reset: func() error { return opts.DB.DropPrefix([]byte(purgePrefix)) },
	})
	return h
}

// Run listens for purges until ctx ends.
func (h *History) Run(ctx context.Context) error { return h.purges.Run(ctx) }

// Rebuild makes the index again from the ledger.
func (h *History) Rebuild() error { return errors.Join(h.index.Rebuild(), h.purges.Rebuild()) }

// read runs fn on a snapshot that has every event so far.
func (h *History) read(ctx context.Context, fn func(*query) error) error {
	if err := h.catchUp(ctx); err != nil {
		return err
	}
	return h.snapshot(ctx, fn)
}

func (h *History) catchUp(ctx context.Context) error {
	return errors.Join(h.index.CatchUpContext(ctx), h.purges.CatchUpContext(ctx))
}

func (h *History) snapshot(ctx context.Context, fn func(*query) error) error {
	return h.opts.DB.View(func(tx *kv.Txn) error { return fn(newQuery(ctx, tx, h.opts.Tree)) })
}

func (h *History) exists(path string) bool {
	_, err := h.opts.Tree.Resolve(path)
	return err == nil
}
