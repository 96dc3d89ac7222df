package content

import (
	"context"
	"errors"
	"time"
)

const (
	// A list of up to shortList pages, which is a file of up to about 1.5 GiB, is fetched whole once one page of it is
	// needed. Every later seek then takes one round trip and not two.
	shortList = 24
	// listPatience is how long that may wait for its turn.
	listPatience = 2 * time.Second
)

var errCached = errors.New("the chunk is in the cache")

// fetch returns once the chunk or page at a span can be read.
func (r *Reader) fetch(ctx context.Context, at span) error {
	r.store.streaming.Add(1)
	defer r.store.streaming.Add(-1)
	r.sparse.Store(true)
	r.askAhead(at, true)
	if at.Depth > 0 {
		err := r.fetcher.Fetch(ctx, r.ref, at.chunk())
		if err == nil && at.Depth == 1 && r.ref.Depth == 2 {
			r.askForList()
		}
		return err
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	// A peek into a large file is answered as soon as its chunk is verified. A stream waits for the disk, or it would
	// outrun its read-ahead.
	if r.ref.Depth > 1 && at.Size >= minChunk && !r.inRun() {
		defer r.store.cache.await(at.Hash, func() { cancel(errCached) })()
	}
	if err := r.fetcher.Fetch(ctx, r.ref, at.chunk()); !errors.Is(context.Cause(ctx), errCached) {
		return err
	}
	return nil
}

func (r *Reader) inRun() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.run.window() > 0
}

// askForList is only a short cut, so it leaves every error for a read to meet.
func (r *Reader) askForList() {
	top, err := r.page(r.ref)
	if err != nil || len(top) > shortList {
		return
	}
	var pages []Chunk
	for _, at := range top {
		if !r.store.Has(at.Hash) {
			pages = append(pages, at.chunk())
		}
	}
	if len(pages) > 0 {
		ctx, cancel := context.WithCancel(context.Background()) // it outlives the reader
		time.AfterFunc(listPatience, cancel)
		r.fetcher.FetchAhead(ctx, pages)
	}
}
