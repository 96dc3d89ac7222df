// Package vault keeps a fleet's segments and chunks on a medium that is not trusted.
//
// Each machine writes encrypted packs in a folder of its own, and lists them in a numbered, signed checkpoint. The medium
// is the only truth: what the database holds is an index of packs that never change. docs/formats/rendezvous.md has the
// format, and the argument that collection is safe.
package vault

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"longdrawer/store/id"
	"longdrawer/store/kv"
	"longdrawer/store/ledger"
	"longdrawer/sync/medium"
	"longdrawer/sync/trust"
)

// Options configures a Vault.
type Options struct {
	Medium   medium.Medium
	Location string // keeps this medium's index apart from those of others
	DB       *kv.DB
	Ledger   *ledger.Ledger
	Fleet    *trust.Fleet
	Now      func() time.Time
}

// Vault is one medium as this machine sees it. A pass is Survey, any reads, Prepare, any writes, and Commit. Only
// ReadChunks may be called while a pass is running.
type Vault struct {
	opts  Options
	index index

	// From Survey.
	root     string // the fleet's folder
	self     folder
	writers  map[folder]*writer
	foreign  bool
	audited  time.Time
	suspect  atomic.Bool               // a pack was found gone, so the next pass is an audit
	listed   map[folder][]medium.Entry // the packs that were there, if this pass is an audit
	runsRead map[place]struct{}

	mu    sync.Mutex       // guards the map, and changes to its packs
	packs map[packID]*pack // all that checkpoints name

	// From Prepare.
	next     checkpoint // what this machine will say
	dirty    bool
	building *builder
	unlisted int     // packs written since the last checkpoint
	live     liveSet // nil unless this pass collects
	removed  int64
}

// New makes no request.
func New(opts Options) *Vault {
	return &Vault{opts: opts, index: newIndex(opts.DB, opts.Location)}
}

// Progress is how far this machine has stocked a vault. It is forgotten whenever a pack stops counting.
type Progress struct {
	Whole map[id.Machine]uint64 `json:"whole"` // the content of these events is there, as far as it is current
	Blobs []id.Hash             `json:"blobs"` // and all of these files
}

// Outcome is what a pass collected, and what it had to leave.
type Outcome struct {
	Removed int64 // bytes
	Waiting int   // objects that are absent, half copied or damaged
	Newer   int   // checkpoints in a later format
	Foreign bool  // this fleet had nothing there, but another has
}

// Outcome describes the last pass.
func (v *Vault) Outcome() Outcome {
	t := Outcome{Removed: v.removed, Foreign: v.foreign}
	for _, w := range v.writers {
		t.Waiting += w.unreadable
		t.Newer += w.newer
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	for _, p := range v.packs {
		if p.awaited() {
			t.Waiting++
		}
	}
	return t
}

// Audit makes the next Survey list the packs, which it otherwise does once an hour.
func (v *Vault) Audit() { v.suspect.Store(true) }

// write stores an object in this machine's folder.
func (v *Vault) write(ctx context.Context, kind, name string, data []byte) error {
	return v.opts.Medium.Write(ctx, objectPath(v.root, v.self, kind, name), data)
}
