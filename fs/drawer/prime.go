package drawer

import (
	"context"
	"slices"
	"sync"
	"time"

	"longdrawer/store/content"
	"longdrawer/store/tree"
)

const (
	// maxPrimed is the size of the largest file that open puts in the page cache, which saves the request to read it.
	maxPrimed = 128 << 10
	// maxPreloaded is the size of the largest that is read ahead of its open. A larger one may be wanted only for its header.
	maxPreloaded = 1 << 20
	// Opens less than runGap apart may be a program going through a tree. The files that follow are then read ahead of
	// it: minAhead of them, and up to maxAhead or aheadBytes while the guesses come true.
	runGap             = 10 * time.Millisecond
	minAhead, maxAhead = 2, 128
	aheadBytes         = 8 << 20
	// minGuesses is how many are listed at least, which costs little more than one.
	minGuesses = 16
)

// primer fills the page cache with small files as they are opened, and just before.
type primer struct {
	files *openFiles
	wake  chan struct{}

	mu       sync.Mutex
	lastOpen time.Time
	trail    *tree.Trail // nil while there is no guess; only run calls it
	starting bool        // the trail has yet to give its first guesses
	guessed  []tree.Stop // in order, and not opened yet
	ready    int         // how many of them have been read ahead
	window   int
}

func newPrimer(files *openFiles) *primer {
	return &primer{files: files, wake: make(chan struct{}, 1), window: minAhead}
}

// opened primes a file that is about to be read.
func (p *primer) opened(f *file) {
	if p.follow(f.ino) {
		select {
		case p.wake <- struct{}{}:
		default:
		}
	}
	if f.prime(); !isPrimable(f.base) {
		p.files.kernel.notePrimed(f.ino)
	}
}

// follow moves the guesses on past an open, and reports whether it is time to read further ahead.
func (p *primer) follow(ino tree.Ino) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	inRun := time.Since(p.lastOpen) < runGap
	p.lastOpen = time.Now()
	if i := slices.IndexFunc(p.guessed, func(g tree.Stop) bool { return g.Ino == ino }); i >= 0 {
		if i == 0 {
			p.window = min(p.window+2, maxAhead)
		} else { // it is picking and choosing
			p.window = max(p.window-i, minAhead)
		}
		p.guessed, p.ready = p.guessed[i+1:], max(p.ready-i-1, 0)
		return p.ready <= p.window/2
	}
	if p.starting {
		return false
	}
	if p.trail != nil {
		p.window = max(p.window/2, minAhead)
	}
	p.trail, p.guessed, p.ready = nil, nil, 0
	if inRun && !p.files.kernel.isPrimed(ino) {
		p.trail, p.starting = p.files.Tree.TrailAfter(ino), true
	}
	return p.starting
}

func (p *primer) run(ctx context.Context) {
	for {
		select {
		case <-p.wake:
		case <-ctx.Done():
			return
		}
		for ctx.Err() == nil {
			p.extend()
			g, ok := p.next()
			if !ok {
				break
			}
			p.readAhead(g)
		}
	}
}

// extend guesses further than it reads, so that a program which overtakes it is still recognised.
func (p *primer) extend() {
	p.mu.Lock()
	trail, window, enough := p.trail, p.window, len(p.guessed) > p.window
	p.mu.Unlock()
	if trail == nil || enough {
		return
	}
	more := trail.Next(max(window, minGuesses))
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.trail == trail {
		p.guessed, p.starting = append(p.guessed, more...), false
	}
}

// next takes the guess whose turn it is. A directory's files cannot be primed until the kernel has listed it.
func (p *primer) next() (g tree.Stop, ok bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	var size int64
	for _, g := range p.guessed[:p.ready] {
		size += min(g.Content.Size, maxPreloaded)
	}
	if p.ready >= min(p.window, len(p.guessed)) || size >= aheadBytes {
		return g, false
	}
	g = p.guessed[p.ready]
	if (p.ready == 0 || p.guessed[p.ready-1].Parent != g.Parent) && !p.files.kernel.holds(g.Ino) {
		return g, false
	}
	p.ready++
	return g, true
}

// readAhead is only a short cut, so it leaves every error for the open to meet.
func (p *primer) readAhead(g tree.Stop) {
	switch {
	case p.files.kernel.isPrimed(g.Ino):
	case isPrimable(g.Content):
		if f, err := p.files.acquire(g.Ino); err == nil {
			p.files.primingAhead.Store(uint64(g.Ino))
			f.prime()
			p.files.primingAhead.Store(0)
			p.files.release(f)
		}
	case g.Content.Size <= maxPreloaded && p.isConfident():
		p.files.Content.Preload(g.Content)
	}
}

// isConfident reports whether guesses have lately come true.
func (p *primer) isConfident() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.window > minAhead
}

func isPrimable(ref content.Ref) bool { return ref.Size > 0 && ref.Size <= maxPrimed && ref.Depth == 0 }

// prime gives the kernel a small file that no one else has open. Every open passes through its lock, so that no
// request can hold one of the pages meanwhile.
func (f *file) prime() {
	f.priming.Lock()
	defer f.priming.Unlock()
	if !isPrimable(f.base) || f.set.kernel.isPrimed(f.ino) || !f.set.isAlone(f) || f.currentDraft() != nil {
		return
	}
	_ = f.set.Content.WithPlain(f.base.Hash, func(data []byte) { // the read that follows reports it
		if int64(len(data)) == f.base.Size {
			f.set.kernel.prime(f.ino, data)
		}
	})
}

func (f *file) awaitPriming() {
	f.priming.Lock()
	defer f.priming.Unlock()
}
