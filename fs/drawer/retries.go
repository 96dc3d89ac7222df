package drawer

import (
	"errors"
	"sync"
	"time"

	"longdrawer/store/tree"
)

const retryTime = 2 * time.Second

// retries keeps ESTALE from programs. A file can be replaced between the kernel's lookup and its open or stat; the
// kernel then starts again, but only once. So what that second lookup finds is held for a moment.
type retries struct {
	tree *tree.Tree

	mu      sync.Mutex
	callers map[uint32]*retry
	closed  bool
}

type retry struct {
	held  []tree.Ino
	timer *time.Timer
}

// maxRetryHolds is how many of a caller's latest finds are held. One system call names two files at most.
const maxRetryHolds = 4

// expect notes that a caller has been told ESTALE.
func (r *retries) expect(pid uint32) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if c := r.callers[pid]; c != nil {
		c.timer.Reset(retryTime)
	} else if !r.closed {
		if r.callers == nil {
			r.callers = map[uint32]*retry{}
		}
		r.callers[pid] = &retry{timer: time.AfterFunc(retryTime, func() { r.expire(pid) })}
	}
}

// lookup is tree.Lookup for a caller.
func (r *retries) lookup(pid uint32, parent tree.Ino, name string) (tree.Node, error) {
	for {
		node, err := r.tree.Lookup(parent, name)
		if err != nil || node.IsDir() || !errors.Is(r.hold(pid, node.Ino), tree.ErrStale) {
			return node, err
		}
	}
}

func (r *retries) hold(pid uint32, ino tree.Ino) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	c := r.callers[pid]
	if c == nil {
		return nil
	}
	if _, err := r.tree.Hold(ino); err != nil {
		return err
	}
	if c.held = append(c.held, ino); len(c.held) > maxRetryHolds {
		r.tree.Release(c.held[0])
		c.held = c.held[1:]
	}
	return nil
}

func (r *retries) expire(pid uint32) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.drop(pid)
}

func (r *retries) drop(pid uint32) {
	if c := r.callers[pid]; c != nil {
		c.timer.Stop()
		for _, ino := range c.held {
			r.tree.Release(ino)
		}
		delete(r.callers, pid)
	}
}

func (r *retries) close() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.closed = true
	for pid := range r.callers {
		r.drop(pid)
	}
}
