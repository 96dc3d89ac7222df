package mount

import (
	"context"
	"log/slog"
	"runtime/debug"
	"sync"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
)

// patience is how long a request carries on after a signal. The kernel reports every handled signal, a timer's or a
// child's included, and most programs take EINTR from a file for a failure.
const patience = time.Second

// Context turns a request's cancel channel into a context that ends only if a wait drags on after a signal. It costs
// nothing until someone waits on it. Call release before answering the request.
func Context(interrupt <-chan struct{}) (ctx context.Context, release func()) {
	inner, cancel := context.WithCancel(context.Background())
	return &request{Context: inner, cancel: cancel, interrupt: interrupt}, cancel
}

type request struct {
	context.Context
	cancel    func()
	interrupt <-chan struct{}
	watching  sync.Once
}

func (r *request) Done() <-chan struct{} {
	r.watching.Do(func() { go r.watch() })
	return r.Context.Done()
}

func (r *request) watch() {
	select {
	case <-r.interrupt:
	case <-r.Context.Done():
		return
	}
	select {
	case <-time.After(patience):
		r.cancel()
	case <-r.Context.Done():
	}
}

func panicHandler(log *slog.Logger) func(any) fuse.Status {
	return func(cause any) fuse.Status {
		log.Error("a filesystem request panicked", "cause", cause, "stack", string(debug.Stack()))
		return fuse.EIO
	}
}
