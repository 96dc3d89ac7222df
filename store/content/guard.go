package content

import (
	"maps"
	"slices"
	"sync"
	"time"

	"longdrawer/store/id"
)

// guard keeps a sweep away from content that is in use but that no event names yet, or any longer.
//
// A sweep starts from what is held and pinned, and is then told of everything that is held, stored or relied on
// while it runs. It decides under the lock, and what it has doomed counts as missing until the deletion commits.
type guard struct {
	mu       sync.Mutex
	held     map[Ref]int
	pinned   map[*pins]bool
	imported map[Ref]time.Time

	active bool
	refs   []Ref     // news for the sweep
	hashes []id.Hash // likewise
	doomed map[id.Hash]bool
}

// Hold keeps whatever is here of ref, or arrives, from being collected, until release is called.
func (s *Store) Hold(ref Ref) (release func()) {
	s.guard.hold(ref)
	return sync.OnceFunc(func() { s.guard.release(ref) })
}

func (g *guard) hold(ref Ref) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.held == nil {
		g.held = map[Ref]int{}
	}
	g.held[ref]++
	if g.active {
		g.refs = append(g.refs, ref)
	}
}

func (g *guard) release(ref Ref) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.held[ref]--; g.held[ref] == 0 {
		delete(g.held, ref)
	}
}

// rely keeps ref from the sweep that is running, if one is.
func (g *guard) rely(ref Ref) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.active {
		g.refs = append(g.refs, ref)
	}
}

// touch keeps a chunk from the sweep that is running, if one is.
func (g *guard) touch(h id.Hash) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.active {
		g.hashes = append(g.hashes, h)
	}
}

func (g *guard) isDoomed(h id.Hash) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.doomed[h]
}

// importGrace is how long the caller of Import has to record its result.
const importGrace = time.Minute

func (g *guard) noteImport(ref Ref) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.imported == nil {
		g.imported = map[Ref]time.Time{}
	}
	g.imported[ref] = time.Now()
}

// recentImports also forgets the older ones.
func (g *guard) recentImports() []Ref {
	g.mu.Lock()
	defer g.mu.Unlock()
	maps.DeleteFunc(g.imported, func(_ Ref, at time.Time) bool { return time.Since(at) > importGrace })
	return slices.Collect(maps.Keys(g.imported))
}

// pins is the chunks that one writer has stored and no Ref reaches yet.
type pins struct {
	guard  *guard
	hashes []id.Hash
}

func (p *pins) add(h id.Hash) {
	g := p.guard
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.pinned == nil {
		g.pinned = map[*pins]bool{}
	}
	g.pinned[p] = true
	p.hashes = append(p.hashes, h)
	if g.active {
		g.hashes = append(g.hashes, h)
	}
}

func (p *pins) clear() {
	p.guard.mu.Lock()
	defer p.guard.mu.Unlock()
	delete(p.guard.pinned, p)
	p.hashes = nil
}
