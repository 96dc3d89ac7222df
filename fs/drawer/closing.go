package drawer

import (
	"slices"
	"sync"
	"time"

	"longdrawer/store/bell"
	"longdrawer/store/tree"
)

// releaseTime is how long to wait for the release of a handle that was closed. If that is not enough, a duplicate of
// it is still open.
const releaseTime = 250 * time.Millisecond

// closingLine is the handles that have been closed and not yet published. The kernel sends a release before close
// returns, but another thread may read it, so what the program does next could overtake it. That waits here.
type closingLine struct {
	mu      sync.Mutex
	handles []*handle
	tickets uint64
	moved   bell.Bell
}

// join puts a handle last in line.
func (c *closingLine) join(h *handle) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.remove(h)
	c.tickets++
	if h.ticket = c.tickets; !h.lingers {
		c.handles = append(c.handles, h)
	}
}

// leave takes a handle out of the line: it has been published, or is being written again.
func (c *closingLine) leave(h *handle) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.remove(h)
}

func (c *closingLine) remove(h *handle) {
	if i := slices.Index(c.handles, h); i >= 0 {
		c.handles = slices.Delete(c.handles, i, i+1)
		c.moved.Ring()
	}
}

func (c *closingLine) isEmpty() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return len(c.handles) == 0
}

// awaitTurn has files published in the order in which they were closed.
func (c *closingLine) awaitTurn(h *handle) {
	c.await(func(other *handle) bool { return other.ticket < h.ticket })
}

// awaitFile lets a version that was just saved into the history before it is overwritten or removed.
func (c *closingLine) awaitFile(ino tree.Ino) {
	c.await(func(h *handle) bool { return h.ino == ino && h.isOwed() })
}

func (c *closingLine) awaitAll() { c.await(func(*handle) bool { return true }) }

// await waits for those of the handles now in line that matter. None is waited for in vain twice.
func (c *closingLine) await(matters func(*handle) bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	last := c.tickets
	awaited := func(h *handle) bool { return h.ticket <= last && matters(h) }
	if !slices.ContainsFunc(c.handles, awaited) {
		return
	}
	deadline := time.After(releaseTime)
	for late := false; slices.ContainsFunc(c.handles, awaited); {
		if late {
			h := c.handles[slices.IndexFunc(c.handles, awaited)]
			h.lingers = true
			c.remove(h)
			continue
		}
		moved := c.moved.Wait()
		c.mu.Unlock()
		select {
		case <-moved:
		case <-deadline:
			late = true
		}
		c.mu.Lock()
	}
}
