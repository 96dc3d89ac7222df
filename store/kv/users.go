package kv

import "sync"

// users counts calls in progress. Unlike a read lock it may be entered twice by one goroutine while Close waits.
type users struct {
	mu      sync.Mutex
	closed  bool
	active  sync.WaitGroup
	readers *sync.WaitGroup // those since the last awaitReaders
}

func (u *users) enter() bool {
	u.mu.Lock()
	defer u.mu.Unlock()
	if !u.closed {
		u.active.Add(1)
	}
	return !u.closed
}

func (u *users) leave() { u.active.Done() }

// drain refuses new calls and waits for the rest. It reports whether it was the first to do so.
func (u *users) drain() bool {
	u.mu.Lock()
	first := !u.closed
	u.closed = true
	u.mu.Unlock()
	u.active.Wait()
	return first
}

func (u *users) joinReaders() *sync.WaitGroup {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.readers == nil {
		u.readers = new(sync.WaitGroup)
	}
	u.readers.Add(1)
	return u.readers
}

// awaitReaders waits for the readers that there are now, and holds up no new one.
func (u *users) awaitReaders() {
	u.mu.Lock()
	earlier := u.readers
	u.readers = nil
	u.mu.Unlock()
	if earlier != nil {
		earlier.Wait()
	}
}
