package swarm

import (
	"slices"
	"sync"

	lru "github.com/hashicorp/golang-lru/v2"

	"longdrawer/store/id"
)

// rememberedPasses covers a few sections of a download, which is as far as its receivers drift apart.
const rememberedPasses = 4 * maxHashes

// board tells whoever is watching a chunk that it has arrived here, or has been passed on to a peer.
type board struct {
	passed *lru.Cache[id.Hash, struct{}]

	mu    sync.Mutex
	seats map[id.Hash][]seat
}

type seat struct {
	watch *watch
	index news
}

// watch collects news of a fixed list of chunks.
type watch struct {
	board  *board
	hashes []id.Hash
	ready  chan struct{} // holds a token while there is news to take
	news   []news        // guarded by board.mu
}

func newBoard() *board {
	return &board{passed: newCache[id.Hash, struct{}](rememberedPasses), seats: map[id.Hash][]seat{}}
}

func (b *board) watch(hashes []id.Hash) *watch {
	w := &watch{board: b, hashes: hashes, ready: make(chan struct{}, 1)}
	b.mu.Lock()
	defer b.mu.Unlock()
	for i, h := range hashes {
		b.seats[h] = append(b.seats[h], seat{w, news(i)})
	}
	return w
}

func (b *board) arrived(h id.Hash) { b.post(h, 0) }

// pass notes that h is going to a peer, and reports whether that is the first time.
func (b *board) pass(h id.Hash) (first bool) {
	if before, _ := b.passed.ContainsOrAdd(h, struct{}{}); before {
		return false
	}
	b.post(h, newsPassed)
	return true
}

func (b *board) post(h id.Hash, flag news) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, s := range b.seats[h] {
		s.watch.news = append(s.watch.news, s.index|flag)
		select {
		case s.watch.ready <- struct{}{}:
		default:
		}
	}
}

func (w *watch) take() []news {
	w.board.mu.Lock()
	defer w.board.mu.Unlock()
	taken := w.news
	w.news = nil
	slices.Sort(taken)
	return slices.Compact(taken) // a chunk may arrive more than once, and a peer allows for only one
}

func (w *watch) close() {
	b := w.board
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, h := range w.hashes {
		if b.seats[h] = slices.DeleteFunc(b.seats[h], func(s seat) bool { return s.watch == w }); len(b.seats[h]) == 0 {
			delete(b.seats, h)
		}
	}
	if len(b.seats) == 0 {
		b.seats = map[id.Hash][]seat{} // a map never shrinks
	}
}
