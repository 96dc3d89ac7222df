package content

import (
	"sync"
	"time"

	"longdrawer/store/id"
)

const (
	cacheSize = 2 * maxAhead
	// cacheLife is short, as the kernel keeps what it has read: the cache only bridges requests smaller than a chunk.
	cacheLife = 3 * time.Second
)

// cache holds verified plain chunks, the oldest going first. Its zero value is ready.
type cache struct {
	mu      sync.Mutex
	chunks  map[id.Hash]*cached
	queue   []*cached
	size    int
	awaited map[*waiter]bool
	expiry  *time.Timer
}

type cached struct {
	hash  id.Hash
	ready chan struct{} // closed once plain and err are set
	plain loan
	err   error
	users int // the cache itself is one
}

// get returns the chunk, loading it once however many ask. Call release when done with its bytes.
func (c *cache) get(h id.Hash, load func(id.Hash) (loan, error)) (*cached, error) {
	chunk, isNew := c.claim(h)
	if isNew {
		plain, err := load(h)
		c.settle(chunk, plain, err)
	}
	<-chunk.ready
	return chunk, chunk.err
}

// offer takes over a chunk that has just been verified. The caller may go on reading it until done.
func (c *cache) offer(h id.Hash, plain loan) (done func()) {
	chunk, isNew := c.claim(h)
	if !isNew {
		c.release(chunk)
		return plain.end
	}
	c.settle(chunk, plain, nil)
	return func() { c.release(chunk) }
}

type waiter struct {
	hash id.Hash
	tell func()
}

// await has tell called when the chunk is in the cache, until stop. tell must not block.
func (c *cache) await(h id.Hash, tell func()) (stop func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if chunk := c.chunks[h]; chunk != nil && chunk.plain.data != nil {
		tell()
	}
	if c.awaited == nil {
		c.awaited = map[*waiter]bool{}
	}
	w := &waiter{h, tell}
	c.awaited[w] = true
	return func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		delete(c.awaited, w)
	}
}

func (c *cache) claim(h id.Hash) (chunk *cached, isNew bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if chunk = c.chunks[h]; chunk != nil {
		chunk.users++
		return chunk, false
	}
	if c.chunks == nil {
		c.chunks = map[id.Hash]*cached{}
	}
	chunk = &cached{hash: h, ready: make(chan struct{}), users: 2}
	c.chunks[h] = chunk
	return chunk, true
}

func (c *cache) settle(chunk *cached, plain loan, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	chunk.plain, chunk.err = plain, err
	close(chunk.ready)
	if chunk.err != nil {
		delete(c.chunks, chunk.hash)
		return
	}
	c.queue = append(c.queue, chunk)
	for w := range c.awaited {
		if w.hash == chunk.hash {
			w.tell()
		}
	}
	c.size += len(chunk.plain.data)
	c.shrink(cacheSize)
	if c.expiry == nil {
		c.expiry = time.AfterFunc(cacheLife, c.drop)
	}
	c.expiry.Reset(cacheLife)
}

func (c *cache) release(chunk *cached) {
	c.mu.Lock()
	defer c.mu.Unlock()
	chunk.leave()
}

func (chunk *cached) leave() {
	if chunk.users--; chunk.users == 0 {
		chunk.plain.end()
	}
}

func (c *cache) shrink(size int) {
	for c.size > size {
		oldest := c.queue[0]
		c.queue[0], c.queue = nil, c.queue[1:]
		c.size -= len(oldest.plain.data)
		delete(c.chunks, oldest.hash)
		oldest.leave()
	}
}

func (c *cache) drop() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.shrink(0)
	if c.expiry != nil {
		c.expiry.Stop()
	}
}
