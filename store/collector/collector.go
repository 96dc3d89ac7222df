// Package collector gives back the disk that old content takes. It decides what to keep and when to look;
// store/content does the erasing.
package collector

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"time"

	"longdrawer/store/content"
	"longdrawer/store/id"
	"longdrawer/store/kv"
)

// smallDatabase is the largest that Collect rewrites, while writers wait, to free the small chunks in it. A larger one
// is written to often enough to compact itself.
const smallDatabase = 64 << 20

// Options are the parts that a Collector works with.
type Options struct {
	DB      *kv.DB
	Content *content.Store
	Logger  *slog.Logger

	// Live names all the drawer's content that must stay, however short the disk.
	Live func(keep func(content.Ref) error) error
	// Roots keeps what else must: the blobs.
	Roots func(*content.Sweep) error
	// Lingering reports that Live will name less in a moment, because files have just been removed.
	Lingering func() bool
	// Retained names the old versions that are worth keeping, each with the time when it stopped being visible.
	Retained func(ctx context.Context, keep func(content.Ref, time.Time) error) error
	// Purges counts the purges that this machine has heard of, and PurgeHeard tells when that grows.
	Purges     func() (uint64, error)
	PurgeHeard func() <-chan struct{}
	// Behind reports that events are waiting to be applied, so that a purge may not have taken all its effect.
	Behind func() bool
	// Activity is a count that moves when programs or peers come to the drawer.
	Activity func() uint64
}

// Collector is safe for concurrent use.
type Collector struct {
	opts Options

	mu   sync.Mutex // held for a whole collection
	last outcome
	// The counts of purges at which a pass was last begun, and last had its full effect.
	tried, purged uint64
}

// outcome is what the last collection left.
type outcome struct {
	ended     time.Time
	took      time.Duration
	commits   uint64
	exhausted bool // it failed, or left the disk short

	// How often routine collections have given way since, and when last.
	yields  int
	yielded time.Time
}

// Result says what a collection erased.
type Result struct {
	Chunks int64 `json:"chunks"`
	Bytes  int64 `json:"bytes"`
	// GivenUp counts old versions that went before their time, because the disk is short.
	GivenUp int `json:"versions_given_up"`
}

// New returns a collector, and has writes that find the disk full wait for it.
func New(opts Options) *Collector {
	opts.Logger = cmp.Or(opts.Logger, slog.New(slog.DiscardHandler))
	c := &Collector{opts: opts, last: outcome{ended: time.Now()}}
	opts.Content.OnShort(c.makeRoom)
	return c
}

// Collect erases now all that nothing keeps. After a purge it overwrites it too.
func (c *Collector) Collect(ctx context.Context) (Result, error) {
	c.awaitRemovals(ctx)
	c.mu.Lock()
	defer c.mu.Unlock()
	result, err := c.collect(ctx, plan{})
	if err != nil || result.Chunks == 0 || c.opts.DB.Size() > smallDatabase {
		return result, err
	}
	if err = c.opts.DB.Scrub(); errors.Is(err, kv.ErrNoSpace) {
		return result, nil // it takes room to rewrite
	}
	return result, err
}

// makeRoom serves a write that does not fit. It is finished whatever becomes of the writer.
func (c *Collector) makeRoom(wanted int64) {
	ctx := context.Background()
	if !c.relieve(ctx, wanted) && c.awaitRemovals(ctx) {
		c.relieve(ctx, wanted)
	}
}

func (c *Collector) relieve(ctx context.Context, wanted int64) (fits bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	// Closing a deleted file frees it with no commit, so even then it is worth another look before long.
	hopeless := c.last.exhausted && c.unchanged() && time.Since(c.last.ended) < 10*c.last.took
	if !hopeless && c.opts.Content.Space().Free < wanted {
		c.report(c.collect(ctx, plan{wanted: wanted}))
	}
	return c.opts.Content.Space().Free >= wanted
}

// awaitRemovals lets the files just removed become garbage, unless removals go on and on. It reports whether it waited.
func (c *Collector) awaitRemovals(ctx context.Context) (waited bool) {
	const limit, pause = 5 * time.Second, 20 * time.Millisecond
	for end := time.Now().Add(limit); c.opts.Lingering() && ctx.Err() == nil && time.Now().Before(end); waited = true {
		time.Sleep(pause)
	}
	return waited
}

func (c *Collector) unchanged() bool { return c.opts.DB.Commits() == c.last.commits }

// Evict erases exactly those of the chunks that nothing keeps. It visits all that is kept, so give it many at once.
func (c *Collector) Evict(ctx context.Context, hashes []id.Hash) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	w := c.opts.Content.BeginSweep()
	defer w.End()
	old, err := c.mark(ctx, w)
	for i := 0; err == nil && i < len(old); i++ {
		err = w.Keep(old[i].ref)
	}
	if err != nil {
		return err
	}
	return w.Evict(ctx, hashes)
}

// version is old content.
type version struct {
	ref   content.Ref
	since time.Time
	size  int64 // the disk that it takes beyond what is live or newer
}

// mark keeps what must stay, and returns what may, newest first.
func (c *Collector) mark(ctx context.Context, w *content.Sweep) (old []version, err error) {
	// The order matters: a version that is replaced meanwhile moves from the first answer to the last.
	err = c.opts.Live(func(ref content.Ref) error { return cmp.Or(ctx.Err(), w.Keep(ref)) })
	if err == nil {
		err = c.opts.Roots(w)
	}
	if err != nil {
		return nil, err
	}
	err = c.opts.Retained(ctx, func(ref content.Ref, since time.Time) error {
		old = append(old, version{ref: ref, since: since})
		return nil
	})
	slices.SortStableFunc(old, func(a, b version) int { return b.since.Compare(a.since) })
	return old, err
}
