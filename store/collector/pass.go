package collector

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"time"

	"longdrawer/store/kv"
)

// purgesKey holds how many purges have been carried out in full.
var purgesKey = []byte("gp")

// plan describes one collection.
type plan struct {
	grace  time.Duration // spares what was stored this recently
	polite bool          // it gives way when the drawer is used
	wanted int64         // room to make above min_free
}

// collect erases garbage and then, if the disk is still short, as much history as it takes. The caller holds c.mu.
func (c *Collector) collect(ctx context.Context, p plan) (result Result, err error) {
	started, exhausted := time.Now(), true
	defer func() {
		c.last = outcome{ended: time.Now(), took: time.Since(started), commits: c.opts.DB.Commits(), exhausted: exhausted}
	}()
	heard, done, err := c.purges()
	if err != nil {
		return result, err
	}
	s := sweeper{Collector: c, grace: p.grace, overwrite: heard != done, result: &result}
	behind := c.behind()
	if s.overwrite {
		s.grace = 0
	}
	old, err := s.sweep(ctx, nil)
	if err != nil && (!s.overwrite || !errors.Is(err, kv.ErrNoSpace)) {
		return result, err
	}
	if err == nil && s.overwrite && !behind {
		err = c.notePurges(heard)
	}
	if space := c.opts.Content.Space(); !space.Fits(p.wanted) {
		// A little over, or each chunk written from now on would cost a collection.
		short := space.MinFree + p.wanted - space.Free + min(space.Total/50, 256<<20)
		if horizon, count := giveUp(old, short); count > 0 {
			result.GivenUp, s.grace, s.overwrite = count, 0, false
			if _, err := s.sweep(ctx, &horizon); err != nil {
				return result, err
			}
		}
	}
	exhausted = !c.opts.Content.Space().Fits(p.wanted)
	return result, err
}

// giveUp picks the fewest of the oldest versions that free size bytes, or all. Those not after horizon are to go.
func giveUp(newestFirst []version, size int64) (horizon time.Time, count int) {
	for i := len(newestFirst) - 1; i >= 0 && size > 0; i-- {
		if v := newestFirst[i]; v.size > 0 {
			horizon, count, size = v.since, count+1, size-v.size
		}
	}
	return horizon, count
}

type sweeper struct {
	*Collector
	grace     time.Duration
	overwrite bool
	result    *Result
}

// sweep erases all but what is live and the old versions after the horizon, if there is one. It returns those.
func (s sweeper) sweep(ctx context.Context, horizon *time.Time) ([]version, error) {
	w := s.opts.Content.BeginSweep()
	defer w.End()
	w.Overwrite = s.overwrite
	old, err := s.mark(ctx, w)
	for i := 0; err == nil && i < len(old); i++ {
		if horizon != nil && !old[i].since.After(*horizon) {
			old = old[:i]
			break
		}
		old[i].size, err = w.KeepAndMeasure(old[i].ref)
		err = cmp.Or(err, ctx.Err())
	}
	if err != nil {
		return nil, err
	}
	err = w.EraseRest(ctx, s.grace)
	s.result.Chunks += w.Chunks
	s.result.Bytes += w.Bytes
	return old, err
}

func (c *Collector) purges() (heard, done uint64, err error) {
	raw, err := c.opts.DB.Get(purgesKey)
	if err != nil && !errors.Is(err, kv.ErrNotFound) {
		return 0, 0, err
	}
	if len(raw) == 8 {
		done = binary.BigEndian.Uint64(raw)
	}
	// On a full disk the count cannot be brought up to date, and that must not stop a collection.
	if heard, err = c.opts.Purges(); errors.Is(err, kv.ErrNoSpace) {
		return done, done, nil
	}
	return heard, done, err
}

// notePurges counts a purge as done only at its second pass, as a file that was open during the first was spared.
func (c *Collector) notePurges(heard uint64) error {
	if c.purged != heard {
		c.purged = heard
		return nil
	}
	return c.opts.DB.Update(func(tx *kv.Txn) error { return tx.Set(purgesKey, binary.BigEndian.AppendUint64(nil, heard)) })
}
