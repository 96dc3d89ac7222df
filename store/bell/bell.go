// Package bell wakes any number of goroutines when something has changed.
package bell

import "sync"

// Bell is safe for concurrent use, and its zero value is ready.
type Bell struct {
	mu   sync.Mutex
	next chan struct{}
}

// Wait returns a channel that the next Ring closes. Take it before looking at the state, so that no change is missed.
func (b *Bell) Wait() <-chan struct{} {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.next == nil {
		b.next = make(chan struct{})
	}
	return b.next
}

// Ring wakes everyone who is waiting.
func (b *Bell) Ring() {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.next != nil {
		close(b.next)
		b.next = nil
	}
}
