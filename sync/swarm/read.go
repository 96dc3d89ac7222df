package swarm

import (
	"context"
	"errors"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/sync/singleflight"

	"longdrawer/store/content"
)

const (
	// A read within repeatWithin of a failed one is taken for the kernel's retry.
	repeatWithin = 2 * time.Second
	// For fallbackFor after the fallback has served a topic, the peers get no head start.
	fallbackFor = 10 * time.Second
)

// reads is what the readers of all files share.
type reads struct {
	searches  singleflight.Group
	failures  *lru.Cache[content.Ref, time.Time]
	fallbacks *lru.Cache[Topic, time.Time]

	mu      sync.Mutex
	streams map[context.Context]*stream // by the context of FetchAhead
}

func newReads() *reads {
	return &reads{
		failures: newCache[content.Ref, time.Time](rememberedTopics), fallbacks: newCache[Topic, time.Time](rememberedTopics),
		streams: map[context.Context]*stream{},
	}
}

type fetcher struct {
	swarm *Swarm
	topic Topic
}

// Fetcher returns the way for readers to get a topic's chunks.
func (s *Swarm) Fetcher(t Topic) content.Fetcher { return fetcher{s, t} }

// FetchAhead implements content.Fetcher.
func (f fetcher) FetchAhead(ctx context.Context, chunks []content.Chunk) {
	f.swarm.readAhead(ctx, f.topic, chunks)
}

// Fetch implements content.Fetcher. Readers of one chunk share one search, which outlives any that gives up.
func (f fetcher) Fetch(ctx context.Context, file content.Ref, chunk content.Chunk) error {
	s := f.swarm
	if s.store.Has(chunk.Hash) {
		return nil
	}
	done := s.reads.searches.DoChan(string(f.topic[:])+string(chunk.Hash[:]), func() (any, error) {
		if !s.enter() {
			return nil, ErrUnavailable
		}
		defer s.work.Done()
		err := s.search(f.topic, chunk, s.reads.patience(file))
		if errors.Is(err, ErrUnavailable) {
			s.reads.noteFailure(file)
		}
		return nil, err
	})
	select {
	case result := <-done:
		return result.Err
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (r *reads) patience(file content.Ref) time.Duration {
	if at, ok := r.failures.Get(file); ok && time.Since(at) < repeatWithin {
		return repeatPatience
	}
	return readPatience
}

func (r *reads) noteFailure(file content.Ref) { r.failures.Add(file, time.Now()) }

func (r *reads) fellBack(t Topic) bool {
	at, ok := r.fallbacks.Get(t)
	return ok && time.Since(at) < fallbackFor
}

func (r *reads) noteFallback(t Topic) { r.fallbacks.Add(t, time.Now()) }
