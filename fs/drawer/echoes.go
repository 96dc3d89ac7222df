package drawer

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"longdrawer/fs/echo"
	"longdrawer/fs/mount"
	"longdrawer/store/bell"
	"longdrawer/store/tree"
)

const (
	// maxEchoes is four times what the kernel queues for a watcher by default.
	maxEchoes = 1 << 16
	// echoDelay lets a burst gather, and lets a program that waits for the file itself have the directory first.
	echoDelay = 20 * time.Millisecond
	// maxRun is how many changes the helper repeats before it lets go of the mount.
	maxRun       = 64
	restartPause = time.Second
)

// place is a name in a directory.
type place struct {
	dir  tree.Ino
	name string
}

// echoes has the helper repeat peers' changes in directories that someone has looked at, in order, so that inotify
// watches hear of them. Only a directory that is carried waits for it.
type echoes struct {
	tree    *tree.Tree
	kernel  *kernel
	log     *slog.Logger
	mounted chan *mount.Mount
	// guarded is closed once the first helper is ready to free the daemon from a kill during an invalidation, or has failed.
	guarded chan struct{}
	once    sync.Once

	helper  atomic.Pointer[echo.Helper]
	scene   atomic.Pointer[scene] // the act under way, or nil
	running sync.Mutex            // held while the helper has the mount open

	mu     sync.Mutex
	queue  []*tree.Change
	newest map[place]*tree.Change // of those queued, by the names that they concern
	full   bool
	added  bell.Bell
}

func newEchoes(o Options, k *kernel) *echoes {
	return &echoes{
		tree: o.Tree, kernel: k, log: o.Log, newest: map[place]*tree.Change{},
		mounted: make(chan *mount.Mount, 1), guarded: make(chan struct{}),
	}
}

func (e *echoes) isHelper(pid uint32) bool {
	helper := e.helper.Load()
	return helper != nil && pid == helper.PID()
}

func (e *echoes) pause() (resume func()) {
	e.running.Lock()
	return e.running.Unlock
}

func (e *echoes) add(c tree.Change) {
	e.mu.Lock()
	defer e.mu.Unlock()
	at := place{c.Parent, c.Name}
	if before := e.newest[at]; before != nil && before.Op == c.Op && (c.Op == tree.Modified || c.Op == tree.Restyled) {
		before.Ino = c.Ino
		return
	}
	if len(e.queue) >= maxEchoes {
		if !e.full {
			e.log.Warn("too many changes to tell open windows of; refresh them by hand")
		}
		e.full = true
		return
	}
	e.queue, e.newest[at] = append(e.queue, &c), &c
	if c.Op == tree.Moved {
		e.newest[place{c.OldParent, c.OldName}] = &c
	}
	e.added.Ring()
}

func (e *echoes) next() (c *tree.Change, ok bool) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if len(e.queue) == 0 {
		e.queue, e.full = nil, false
		return nil, false
	}
	c, e.queue = e.queue[0], e.queue[1:]
	for _, at := range []place{{c.Parent, c.Name}, {c.OldParent, c.OldName}} {
		if e.newest[at] == c {
			delete(e.newest, at)
		}
	}
	return c, true
}

// putBack leaves a change for the next helper.
func (e *echoes) putBack(c *tree.Change) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.queue = slices.Insert(e.queue, 0, c)
}

func (e *echoes) isQueued(at place) bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.newest[at] != nil
}

func (e *echoes) isIdle() bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	return len(e.queue) == 0
}

// run keeps a helper for as long as the drawer is mounted. An idle one still has a use: see package echo.
func (e *echoes) run(ctx context.Context) {
	var m *mount.Mount
	select {
	case m = <-e.mounted:
	case <-ctx.Done():
		return
	}
	for pause := restartPause; ; pause = min(2*pause, time.Minute) {
		hired := time.Now()
		if err := e.employHelper(ctx, m); err != nil && ctx.Err() == nil {
			e.log.Warn("open windows hear of peers' changes late", "error", err)
		}
		if time.Since(hired) > time.Minute {
			pause = restartPause
		}
		select {
		case <-time.After(pause):
		case <-m.Done():
			return
		case <-ctx.Done():
			return
		}
	}
}

func (e *echoes) employHelper(ctx context.Context, m *mount.Mount) error {
	helper, err := echo.Start(m.Entry().Dir)
	e.helper.Store(helper)
	e.once.Do(func() { close(e.guarded) })
	if err != nil {
		return err
	}
	defer e.helper.Store(nil)
	defer helper.Stop()
	defer context.AfterFunc(ctx, helper.Stop)()
	director := director{echoes: e, helper: helper}
	for ctx.Err() == nil {
		if added := e.added.Wait(); e.isIdle() {
			select {
			case <-added:
				time.Sleep(echoDelay)
			case <-helper.Exited():
				return echo.ErrGone
			case <-m.Done():
				return nil
			case <-ctx.Done():
				return nil
			}
		}
		if err := director.playRun(); errors.Is(err, echo.ErrGone) {
			return err
		}
	}
	return nil
}
