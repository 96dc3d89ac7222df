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
	// Opens less than runGap apart may be a program going through a directory. The files that follow are then primed
	// ahead of it: minAhead of them, and up to maxAhead while the guesses come true.
	runGap             = 10 * time.Millisecond
	minAhead, maxAhead = 2, 32
)

// primer fills the page cache with small files as they are opened, and just before.
type primer struct {
	files *openFiles
	after chan guess

	mu       sync.Mutex
	lastOpen time.Time
	window   int
	guessed  []tree.Ino // in order, and not opened yet
	more     bool       // the directory goes on after them
}

// guess asks for the files that follow one.
type guess struct {
	ino   tree.Ino
	count int
}

func newPrimer(files *openFiles) *primer {
	return &primer{files: files, after: make(chan guess, 1), window: minAhead}
}

// opened primes a file that is about to be read.
func (p *primer) opened(f *file) {
	if g, ok := p.next(f.ino, p.files.kernel.isPrimed(f.ino)); ok {
		select {
		case p.after <- g:
		default:
		}
	}
	f.prime()
}

// next says where to go on from, if anywhere.
func (p *primer) next(ino tree.Ino, primed bool) (g guess, ok bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	inRun := time.Since(p.lastOpen) < runGap
	p.lastOpen = time.Now()
	i := slices.Index(p.guessed, ino)
	if i < 0 {
		if len(p.guessed) > 0 {
			p.window = max(p.window/2, minAhead)
		}
		p.guessed = nil
		return guess{ino, p.window}, inRun && !primed
	}
	last := p.guessed[len(p.guessed)-1]
	p.guessed, p.window = p.guessed[i+1:], min(p.window+2, maxAhead)
	if ok = p.more && len(p.guessed) <= p.window/2; ok {
		p.more = false
	}
	return guess{last, p.window}, ok
}

func (p *primer) run(ctx context.Context) {
	for {
		select {
		case g := <-p.after:
			p.primeFollowing(g)
		case <-ctx.Done():
			return
		}
	}
}

// primeFollowing is only a short cut, so it leaves every error for the open to meet.
func (p *primer) primeFollowing(g guess) {
	entries, _ := p.files.Tree.Following(g.ino, g.count)
	more := len(entries) == g.count
	entries = slices.DeleteFunc(entries, func(e tree.Entry) bool { return e.Mode&tree.TypeMask != tree.TypeFile })
	p.mu.Lock()
	for _, e := range entries {
		p.guessed = append(p.guessed[max(len(p.guessed)-2*maxAhead, 0):], e.Ino)
	}
	p.more = more
	p.mu.Unlock()
	for _, e := range entries {
		if !isPrimable(e.Content) || p.files.kernel.isPrimed(e.Ino) {
			continue
		}
		if f, err := p.files.acquire(e.Ino); err == nil {
			p.files.primingAhead.Store(uint64(e.Ino))
			f.prime()
			p.files.primingAhead.Store(0)
			p.files.release(f)
		}
	}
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
