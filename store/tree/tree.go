// Package tree is the drawer's namespace. It has two layers. The model (slots, versions, directories) is a function
// of the events held. The shown tree (nodes and entries) is what this machine mounts: the model, with its merged
// directories and conflict copies, plus whatever is local. docs/formats/tree.md has the rules.
package tree

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"longdrawer/store/bell"
	"longdrawer/store/content"
	"longdrawer/store/id"
	"longdrawer/store/kv"
	"longdrawer/store/ledger"
)

// viewVersion rises when a release understands more of the ledger, so that events it had passed over are applied.
const viewVersion = 1

// Content is what the tree asks of the content store.
type Content interface {
	Complete(content.Ref) bool
	NewReader(content.Ref, content.Fetcher) *content.Reader
	// Arrived returns a channel that is closed when more content has come.
	Arrived() <-chan struct{}
}

// Options configures Open.
type Options struct {
	DB      *kv.DB
	Ledger  *ledger.Ledger
	Content Content
	Log     *slog.Logger
	Now     func() time.Time
	// UID and GID own whatever comes from peers.
	UID, GID  uint32
	WipeGuard bool
	// Paused, if set, names authors whose events are left in the ledger for now. Call Wake when its answer changes.
	Paused func(author id.Machine) bool
}

// Tree is safe for concurrent use.
type Tree struct {
	opts     Options
	changed  bell.Bell
	wanting  bell.Bell
	wake     chan struct{}
	activity atomic.Uint64
	// catching is held for a whole pass over the ledger, so that slow steps need not hold mu.
	catching sync.Mutex

	mu sync.Mutex
	tables
	tx       *kv.Txn // while writing
	wrote    bool
	hungry   bool // at the last commit
	head     head
	holds    map[Ino]*hold
	shuffle  shuffle
	inbox    inbox
	run      run
	burst    burst
	filter   filter
	changes  []Change
	watchers []func([]Change)
}

// head is the tree's own small state.
type head struct {
	View    uint64
	NextIno Ino
	Order   int64 // the highest seen
	Owed    int
	// Unsettled is set while one change spans several transactions. Found at Open, it calls for a rebuild.
	Unsettled bool
	Wipe      Wipe
}

// Open loads the tree, and finishes whatever a crash cut short.
func Open(opts Options) (*Tree, error) {
	if opts.Now == nil {
		opts.Now = time.Now
	}
	if opts.Log == nil {
		opts.Log = slog.New(slog.DiscardHandler)
	}
	t := &Tree{opts: opts, wake: make(chan struct{}, 1), holds: map[Ino]*hold{}}
	t.tables = newTables(t)
	if err := t.view(func() error { t.load(); t.loadRules(); return nil }); err != nil {
		return nil, err
	}
	err := t.start()
	if errors.Is(err, kv.ErrNoSpace) && t.head.View == viewVersion && !t.head.Unsettled {
		return t, nil // reading and deleting must work on a full disk
	}
	return t, err
}

func (t *Tree) start() error {
	switch {
	case t.head.NextIno == 0:
		return t.update(func() error { t.plant(); return nil })
	case t.head.Unsettled || t.head.View != viewVersion:
		if err := t.Rebuild(); err != nil {
			return err
		}
	}
	if !t.hasOwed() {
		return nil
	}
	return t.update(func() error { t.payOwed(); return nil })
}

// plant makes the root of a new tree.
func (t *Tree) plant() {
	t.head = head{View: viewVersion, NextIno: Root}
	root := t.newNode(TypeDir | 0o755)
	root.Members = []id.Dir{rootDir}
	t.saveNode(root)
	t.dirs.put(rootDir, &dir{Known: true, Ino: Root})
	t.rewind(t.opts.Ledger.Self(), 0)
}

// load reads into memory what is kept there.
func (t *Tree) load() {
	t.head = head{}
	if h := t.heads.get(only{}); h != nil {
		t.head = *h
	}
	t.shuffle, t.changes = shuffle{}, nil
	t.filter.forgetPaths()
	t.copies.noteIfVacant()
	t.loadInbox()
	t.loadRun()
}

// Watch has fn told of every Change, in order. It runs under the tree's lock, so it may only take note.
func (t *Tree) Watch(fn func([]Change)) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.watchers = append(t.watchers, fn)
}

// Changed returns a channel that is closed when Progress may have changed.
func (t *Tree) Changed() <-chan struct{} { return t.changed.Wait() }

// Activity is a count that moves whenever a name is looked up, listed or opened, or the tree changes.
func (t *Tree) Activity() uint64 { return t.activity.Load() }

// WantsChanged returns a channel that is closed when Wanted may have changed.
func (t *Tree) WantsChanged() <-chan struct{} { return t.wanting.Wait() }

// Wake makes Run look again at the ledger.
func (t *Tree) Wake() {
	select {
	case t.wake <- struct{}{}:
	default:
	}
}

// Run applies peers' events as they become ready, and sends local removals, until ctx ends.
func (t *Tree) Run(ctx context.Context) error {
	timer := time.NewTimer(0)
	defer timer.Stop()
	var last error
	for {
		events, chunks := t.opts.Ledger.Sealed(), t.opts.Content.Arrived()
		err := t.catchUp(ctx)
		next, hungry := t.nextDuty()
		if err != nil {
			if last == nil || err.Error() != last.Error() {
				t.opts.Log.Warn("cannot apply changes to the drawer; trying again", "err", err)
			}
			events, hungry, next = nil, false, time.Second
		}
		last = err
		if !hungry {
			chunks = nil
		}
		if timer.Stop(); next != never {
			timer.Reset(next)
		}
		select {
		case <-ctx.Done():
			return nil
		case <-events:
		case <-chunks:
		case <-t.wake:
		case <-timer.C:
		}
	}
}

// CatchUp does once, and at once, all that Run has to do by now.
func (t *Tree) CatchUp() error { return t.catchUp(context.Background()) }

func (t *Tree) catchUp(ctx context.Context) error {
	t.catching.Lock()
	defer t.catching.Unlock()
	for busy := true; busy && ctx.Err() == nil; {
		var err error
		if busy, err = t.arrive(); err != nil {
			return err
		}
		sent, err := t.tendRun()
		if err != nil {
			return err
		}
		busy = busy || sent
	}
	return errors.Join(t.tendBurst(), t.tendLacking(), t.tendRules())
}

const never time.Duration = 1<<63 - 1

// nextDuty says how long Run may sleep, and whether arriving content should wake it.
func (t *Tree) nextDuty() (time.Duration, bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	next, now := never, t.opts.Now()
	for _, due := range []time.Time{t.run.due, t.burst.due, t.filter.due, t.inbox.due(now)} {
		if !due.IsZero() {
			next = min(next, due.Sub(now))
		}
	}
	return next, t.inbox.hungry()
}

func (t *Tree) now() int64 { return t.opts.Now().UnixNano() }
