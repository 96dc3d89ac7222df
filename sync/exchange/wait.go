package exchange

import (
	"context"
	"maps"
	"slices"
	"time"

	"longdrawer/store/bell"
	"longdrawer/store/id"
)

// maxRepeats limits the rounds of one Wait, for a fleet in which some link is always failing.
const maxRepeats = 4

// Wait returns nil once every change made before it was called, here or on any machine that links lead to, is whole
// here and on another machine. Changes that keep coming do not keep it waiting.
func (x *Exchange) Wait(ctx context.Context) error {
	if err := x.publish(ctx); err != nil {
		return err
	}
	if err := x.hearEveryone(ctx); err != nil {
		return err
	}
	if err := x.awaitWhole(ctx); err != nil {
		return err
	}
	held := x.opts.Ledger.Counts()
	err := x.await(ctx, func() bool {
		lower(held, x.opts.Ledger.Counts()) // an expulsion withdraws events
		return x.unsafe(held) == 0 && len(x.opts.Ledger.Forks()) == 0
	})
	if err != nil {
		return err
	}
	return x.opts.Views.CatchUp(ctx)
}

// publish returns once every local change has its event.
func (x *Exchange) publish(ctx context.Context) error {
	if err := x.opts.Views.Publish(); err != nil {
		return err
	}
	return x.await(ctx, func() bool {
		_, unsent := x.opts.Views.Progress()
		return unsent == 0
	})
}

// hearEveryone learns what exists. It also compares chains with every link, so that a fork is found before a
// confirmation of its other side can pass for one of ours.
func (x *Exchange) hearEveryone(ctx context.Context) error {
	if x.net == nil {
		return nil
	}
	for range maxRepeats {
		x.net.Reach(ctx)
		if x.runRound(ctx) || ctx.Err() != nil {
			break
		}
	}
	asked := map[*link]uint64{}
	x.mu.Lock()
	for _, l := range x.links {
		l.checksAsked++
		asked[l] = l.checksAsked
	}
	x.mu.Unlock()
	x.listen.Ring()
	return x.await(ctx, func() bool {
		x.mu.Lock()
		defer x.mu.Unlock()
		return !slices.ContainsFunc(slices.Collect(maps.Keys(asked)), func(l *link) bool {
			return x.links[l.peer] == l && l.checksDone < asked[l]
		})
	})
}

// awaitWhole waits for the events known now. A machine whose admission is among them brings its own.
func (x *Exchange) awaitWhole(ctx context.Context) error {
	target := x.known()
	return x.await(ctx, func() bool {
		whole, _ := x.opts.Views.Progress()
		if x.opts.Fleet.Refresh() != nil {
			return false
		}
		known := x.known()
		for author, n := range known {
			if _, counted := target[author]; !counted {
				target[author] = n
			}
		}
		lower(target, known)
		return shortfall(whole, target) == 0 && !x.opts.Ledger.Recovering()
	})
}

// lower brings each count down to its limit.
func lower(counts, limits map[id.Machine]uint64) {
	for author, n := range counts {
		counts[author] = min(n, limits[author])
	}
}

// await looks again whenever something changes, but not so often as to slow a burst down.
func (x *Exchange) await(ctx context.Context, done func() bool) error {
	for ctx.Err() == nil {
		rows, views := x.changed.Wait(), x.opts.Views.Changed()
		events, members := x.opts.Ledger.Changed(), x.opts.Fleet.Changed()
		if done() {
			return nil
		}
		select {
		case <-ctx.Done():
		case <-rows:
		case <-views:
		case <-events:
		case <-members:
		case <-time.After(100 * time.Millisecond): // nothing rings when an open file stops being dirty
		}
		bell.Pause(ctx, 2*time.Millisecond)
	}
	return ctx.Err()
}
