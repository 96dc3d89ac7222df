package check

import (
	"context"
	"errors"
	"math"
	"slices"
	"time"

	"longdrawer/store/content"
	"longdrawer/store/id"
	"longdrawer/store/tree"
)

// victim is a file or a blob that lacks chunks which it once had.
type victim struct {
	ino    tree.Ino // of a file
	blob   string
	ref    content.Ref
	chunks []content.Chunk
}

type survey struct {
	files   int
	victims []victim
	unused  int // damaged chunks that no victim has
}

// survey finds the victims. What a blob or an arriving file has yet to fetch does not count.
func (c *Checker) survey(ctx context.Context) (s survey, err error) {
	hashes, err := c.opts.Content.Damaged()
	if err != nil {
		return s, err
	}
	used := map[id.Hash]bool{}
	for _, h := range hashes {
		used[h] = false
	}
	examine := func(v victim, partial bool) error {
		err := c.opts.Content.Missing(v.ref, func(chunk content.Chunk) error {
			_, damaged := used[chunk.Hash]
			if damaged {
				used[chunk.Hash] = true
			}
			if damaged || !partial {
				v.chunks = append(v.chunks, chunk)
			}
			return nil
		})
		if len(v.chunks) > 0 {
			s.victims = append(s.victims, v)
		}
		return errors.Join(err, ctx.Err())
	}
	arriving := arrivals{tree: c.opts.Tree}
	err = c.opts.Tree.EachFile(func(n tree.Node) error {
		s.files++
		if c.opts.Content.Complete(n.Content) {
			return ctx.Err()
		}
		return examine(victim{ino: n.Ino, ref: n.Content}, arriving.has(n.Content))
	})
	for name, ref := range c.opts.Blobs() {
		err = errors.Join(err, examine(victim{blob: name, ref: ref}, true))
	}
	for _, isUsed := range used {
		if !isUsed {
			s.unused++
		}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.victims = s.victims
	return s, err
}

// arrivals is the content that the tree is waiting for. Listing that holds up the mount, so the list is kept.
type arrivals struct {
	tree *tree.Tree
	refs map[content.Ref]bool
}

func (a *arrivals) has(ref content.Ref) bool {
	if !a.refs[ref] { // it may have come since
		a.refs = map[content.Ref]bool{}
		for _, w := range a.tree.Wanted(math.MaxInt) {
			a.refs[w.Content] = true
		}
	}
	return a.refs[ref]
}

// stillHurt reports whether a victim has been neither mended nor replaced, and what it is called now.
func (c *Checker) stillHurt(v victim) (name string, hurt bool) {
	if !slices.ContainsFunc(v.chunks, func(chunk content.Chunk) bool { return !c.opts.Content.Has(chunk.Hash) }) {
		return "", false
	}
	if v.blob != "" {
		return "blob " + v.blob, c.opts.Blobs()[v.blob] == v.ref
	}
	n, err := c.opts.Tree.Get(v.ino)
	if err != nil || n.Content != v.ref {
		return "", false
	}
	name, err = c.opts.Tree.Path(v.ino)
	return name, err == nil
}

// Damaged names the files and blobs that are known to be damaged. It is quick.
func (c *Checker) Damaged() (names []string) {
	for _, v := range c.knownVictims() {
		if name, hurt := c.stillHurt(v); hurt {
			names = append(names, name)
		}
	}
	return names
}

func (c *Checker) knownVictims() []victim {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.victims
}

// heal asks peers for what the victims lack. Whether that worked shows in stillHurt.
func (c *Checker) heal(ctx context.Context, victims []victim) {
	fetcher := c.opts.Fetcher()
	for _, v := range victims {
		if _, hurt := c.stillHurt(v); !hurt || fetcher == nil {
			continue
		}
		for _, chunk := range v.chunks {
			if fetcher.Fetch(ctx, v.ref, chunk) != nil {
				break
			}
		}
	}
}

// Run names the files that rot is found in, by any read, and keeps asking peers for sound copies, until ctx ends.
func (c *Checker) Run(ctx context.Context) error {
	for ctx.Err() == nil {
		rotted := c.opts.Content.Rotted()
		if damaged, err := c.opts.Content.Damaged(); err == nil && len(damaged) > 0 {
			_, _ = c.survey(ctx) // what it could not visit is for a check to report
		}
		c.healUntil(ctx, rotted)
	}
	return nil
}

func (c *Checker) healUntil(ctx context.Context, rotted <-chan struct{}) {
	const firstRetry, lastRetry = time.Second, 30 * time.Second
	for wait := firstRetry; ; wait = min(2*wait, lastRetry) {
		c.heal(ctx, c.knownVictims())
		var retry <-chan time.Time
		if len(c.Damaged()) > 0 {
			retry = time.After(wait)
		}
		select {
		case <-ctx.Done():
			return
		case <-rotted:
			return
		case <-retry:
		}
	}
}
