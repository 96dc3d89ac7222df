package history

import (
	"context"
	"slices"
	"time"

	"longdrawer/store/content"
)

// keepNewest is how many of a file's old versions escape thinning. Those of a database share little, and are large.
func keepNewest(size int64) int {
	if size > 4<<20 {
		return 2
	}
	return 5
}

// Retained reports, in no order and perhaps more than once, the old content to keep: for each file the newest few
// versions, and the last of each minute for an hour, of each hour for a day, and of each day, all within Keep.
// Each comes with when it stopped being visible. This machine may never have had it.
// Ask the tree for what is live first, so that a version replaced in between is in one of the two answers.
func (h *History) Retained(ctx context.Context, fn func(old content.Ref, since time.Time) error) error {
	if err := h.catchUp(ctx); err != nil {
		return err
	}
	now := h.opts.Now()
	return h.snapshot(ctx, func(q *query) error {
		return q.tx.Scan([]byte(endedPrefix), nil, func(key, val []byte) (bool, error) {
			if now.Sub(endedAt(val)) > h.opts.Keep {
				return true, nil
			}
			s, err := q.story(append([]byte(slotPrefix), key[len(endedPrefix):]...))
			if err != nil {
				return false, err
			}
			return true, q.report(s.thin(now, h.opts.Keep), fn)
		})
	})
}

func (q *query) report(kept []retired, fn func(old content.Ref, since time.Time) error) error {
	for _, old := range kept {
		purged, err := q.purged(old.put.Version)
		if err == nil && !purged {
			err = fn(old.put.File.Content, old.since)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

type retired struct {
	put   *row
	since time.Time
}

// thin picks the old versions of a slot to keep. A version that was renamed lives on under its new name.
func (s story) thin(now time.Time, keep time.Duration) (kept []retired) {
	ends := s.ends(present)
	periods := map[time.Time]bool{}
	for _, r := range slices.Backward(s) {
		end := ends[r.Version]
		if !r.puts() || end == nil || end.Moved == r.Version || r.File.Content.Size == 0 {
			continue
		}
		age := now.Sub(end.time())
		if age > keep {
			continue
		}
		period := r.time().Truncate(spacing(age))
		if len(kept) < keepNewest(r.File.Content.Size) || !periods[period] {
			kept = append(kept, retired{put: r, since: end.time()})
		}
		periods[period] = true
	}
	return kept
}

func spacing(age time.Duration) time.Duration {
	const day = 24 * time.Hour
	switch {
	case age < time.Hour:
		return time.Minute
	case age < day:
		return time.Hour
	}
	return day
}
