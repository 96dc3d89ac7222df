package collector

import (
	"context"
	"errors"
	"sync"
	"time"

	"longdrawer/store/bell"
)

const (
	// glance is how often the disk is measured.
	glance = 2 * time.Second
	// lowPause lets the write that ran the disk low land, and paces the wake-ups while it stays so.
	lowPause = 20 * time.Millisecond
	// grace spares new chunks in a routine collection: their event may be on its way.
	grace = 10 * time.Minute
	// overdue is when a collection runs though the store is unchanged, as history expires, or never quiet.
	overdue = 6 * time.Hour
	// A polite collection looks for activity this often. After it has given way maxYields times, the next one does not.
	politeGlance, maxYields = 10 * time.Millisecond, 3
	// purgeAgain is the time between a purge's two passes.
	purgeAgain = time.Minute
)

// Run collects until ctx ends: at once after a purge or when the disk is short, and otherwise when the store is quiet.
func (c *Collector) Run(ctx context.Context) error {
	ticker := time.NewTicker(glance)
	defer ticker.Stop()
	var commits, activity uint64
	for {
		purge, low := c.opts.PurgeHeard(), c.opts.Content.RanLow()
		quiet := c.opts.DB.Commits() == commits && c.opts.Activity() == activity
		c.mu.Lock()
		if p, due := c.due(quiet); due && p.polite {
			c.collectPolitely(ctx, p)
		} else if due {
			c.report(c.collect(ctx, p))
		}
		c.mu.Unlock()
		commits, activity = c.opts.DB.Commits(), c.opts.Activity()
		select {
		case <-ctx.Done():
			return nil
		case <-purge:
		case <-ticker.C:
		case <-low:
			time.Sleep(lowPause)
		}
	}
}

// due decides whether to collect now. The pauses grow with what a collection costs, so a large store is not kept busy.
func (c *Collector) due(quiet bool) (plan, bool) {
	rested := time.Since(c.last.ended)
	if heard, done, err := c.purges(); err == nil && heard != done {
		fresh := heard != c.purged && (heard != c.tried || !c.behind() && !c.unchanged())
		if c.tried = heard; fresh || rested > max(purgeAgain, 20*c.last.took) {
			return plan{}, true
		}
	}
	if c.opts.Content.Space().Low() && (!c.last.exhausted || !c.unchanged() && rested > max(glance, 20*c.last.took)) {
		return plan{}, true
	}
	if rested > overdue {
		return plan{grace: grace}, true
	}
	routine := quiet && !c.unchanged() && rested > max(grace, 500*c.last.took) && time.Since(c.last.yielded) > grace
	return plan{grace: grace, polite: c.last.yields < maxYields}, routine
}

// collectPolitely stops when Activity moves, and then stays due. The caller holds c.mu.
func (c *Collector) collectPolitely(ctx context.Context, p plan) {
	var watcher sync.WaitGroup
	defer watcher.Wait()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	before, activity := c.last, c.opts.Activity()
	watcher.Go(func() {
		for bell.Pause(ctx, politeGlance) && c.opts.Activity() == activity {
		}
		stop()
	})
	result, err := c.collect(ctx, p)
	if c.report(result, err); errors.Is(err, context.Canceled) {
		c.last = before
		c.last.yields, c.last.yielded = before.yields+1, time.Now()
	}
}

func (c *Collector) behind() bool { return c.opts.Behind() || c.opts.Lingering() }

func (c *Collector) report(result Result, err error) {
	switch {
	case err != nil && !errors.Is(err, context.Canceled):
		c.opts.Logger.Warn("could not collect old content", "error", err)
	case result.GivenUp > 0:
		c.opts.Logger.Warn("gave up history because the disk is short", "versions", result.GivenUp, "bytes", result.Bytes)
	case result.Chunks > 0:
		c.opts.Logger.Info("collected old content", "chunks", result.Chunks, "bytes", result.Bytes)
	}
}
