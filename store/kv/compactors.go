package kv

import (
	"slices"
	"sync"
	"time"
	_ "unsafe" // for go:linkname

	"github.com/dgraph-io/badger/v4"
)

// Badger's compactors poll twenty times a second each, which was most of what an idle daemon spent, and it exports no
// way to rest them. These are what its own Flatten and DropPrefix use. If an upgrade removes them, linking fails.

//go:linkname stopCompactions github.com/dgraph-io/badger/v4.(*DB).stopCompactions
func stopCompactions(*badger.DB)

//go:linkname startCompactions github.com/dgraph-io/badger/v4.(*DB).startCompactions
func startCompactions(*badger.DB)

// restAfter is how long the compactors run after the last reason to.
const restAfter = 3 * time.Second

// compactors lets Badger's run only while there may be work for them, which only a new table brings.
type compactors struct {
	db *badger.DB

	mu      sync.Mutex
	resting bool
	timer   *time.Timer // nil once closed
}

func watchCompactors(db *badger.DB) *compactors {
	c := &compactors{db: db}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.timer = time.AfterFunc(restAfter, c.rest)
	return c
}

func (c *compactors) rest() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.timer == nil || c.resting {
		return
	}
	levels := c.db.Levels()
	if tablesWaiting.Load() > 0 || slices.ContainsFunc(levels, func(l badger.LevelInfo) bool { return l.Adjusted >= 1 }) {
		c.timer.Reset(restAfter)
		return
	}
	stopCompactions(c.db)
	c.resting = true
}

func (c *compactors) wake() { _ = c.whileAwake(func() error { return nil }) }

// whileAwake runs fn, which may stop and start them itself.
func (c *compactors) whileAwake(fn func() error) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.resting {
		startCompactions(c.db)
		c.resting = false
	}
	defer c.timer.Reset(restAfter)
	return fn()
}

func (c *compactors) close() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.timer.Stop()
	c.timer = nil
}
