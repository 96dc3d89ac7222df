package swarm

import (
	"context"
	"errors"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"longdrawer/store/bell"
	"longdrawer/store/content"
	"longdrawer/store/id"
)

const (
	// A read that no one answers fails after readPatience. The kernel then asks again, once or twice, so a read that
	// follows a failure gets only repeatPatience, and the program has its error within 10 s.
	readPatience, repeatPatience = 4 * time.Second, 1500 * time.Millisecond
	// hedgeAfter is how long a request may bring nothing before other peers are asked too, and queueAfter how long one
	// that is bringing other chunks first.
	hedgeAfter, queueAfter = 250 * time.Millisecond, 2 * time.Second
	// A background request may be throttled, so a read waits for it only this long.
	bulkGrace = 50 * time.Millisecond

	probesAtOnce = 16
	probeTimeout = 1500 * time.Millisecond
	probePause   = 500 * time.Millisecond
)

// search gets one chunk that a reader is waiting for. It asks the likeliest peer straight away, and if that fails it
// asks everyone whether they have it. Its fields belong to the goroutine in run.
type search struct {
	*Swarm
	topic Topic
	chunk content.Chunk

	ready   []id.Machine // believed to have it
	probing bool
	found   chan id.Machine
	failed  chan error
}

func (s *Swarm) search(t Topic, c content.Chunk, patience time.Duration) error {
	ctx, cancel := context.WithCancel(s.life)
	defer cancel()
	q := &search{Swarm: s, topic: t, chunk: c, found: make(chan id.Machine), failed: make(chan error, 1)}
	if all := s.candidates(t, nil); len(all) > 0 && all[0].likely && !s.reads.fellBack(t) {
		q.ready = append(q.ready, all[0].Machine)
	}
	return q.run(ctx, time.Now().Add(patience))
}

func (q *search) run(ctx context.Context, deadline time.Time) error {
	arrival := q.board.watch([]id.Hash{q.chunk.Hash})
	defer arrival.close()
	review := time.NewTicker(bulkGrace)
	defer review.Stop()
	for began := time.Now(); ; {
		landed := q.flights.landed.Wait()
		carrying := q.flights.carrying(q.chunk.Hash)
		switch {
		case q.store.Has(q.chunk.Hash):
			return nil
		case !q.policy.Allows(q.topic, q.self):
			return ErrRefused
		case time.Now().After(deadline) && !slices.ContainsFunc(carrying, (*flight).flowing):
			return ErrUnavailable
		case !slices.ContainsFunc(carrying, func(f *flight) bool { return f.promising(began) }):
			q.ask(ctx, carrying)
		}
		select {
		case m := <-q.found:
			if !slices.Contains(q.ready, m) {
				q.ready = append(q.ready, m)
			}
		case err := <-q.failed:
			return err
		case <-arrival.ready:
		case <-landed:
		case <-review.C:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// promising reports whether a read that began then should go on waiting for this flight alone.
func (f *flight) promising(began time.Time) bool {
	switch {
	case f.class == classBulk:
		return time.Since(began) < bulkGrace
	case f.flowing(), f.peer == fallback:
		return time.Since(f.started) < queueAfter
	}
	return time.Since(f.started) < hedgeAfter
}

// ask sends one more request if there is someone to send it to, and otherwise starts looking for someone.
func (q *search) ask(ctx context.Context, carrying []*flight) {
	q.ready = slices.DeleteFunc(q.ready, func(m id.Machine) bool {
		return time.Now().Before(q.peers.record(m).asideUntil) ||
			slices.ContainsFunc(carrying, func(f *flight) bool { return f.peer == m && f.class != classBulk })
	})
	if len(q.ready) == 0 {
		if !q.probing {
			q.probing = true
			q.spawn(func() { q.probe(ctx) })
			q.spawn(func() { q.fallBack(ctx) })
		}
		return
	}
	if len(carrying) >= maxCopies {
		return
	}
	f := &flight{topic: q.topic, peer: q.ready[0], class: classRead, chunks: []content.Chunk{q.chunk}}
	q.ready = q.ready[1:]
	q.flights.add(f)
	q.spawn(func() {
		defer q.flights.remove(f)
		if _, err := q.fly(q.life, f); errors.Is(err, errStore) {
			q.fail(err)
		}
	})
}

func (q *search) fail(err error) {
	select {
	case q.failed <- err:
	default:
	}
}

// probe asks every candidate, even one that is backing off, round after round until the search ends.
func (q *search) probe(ctx context.Context) {
	for {
		q.policy.Seek(q.topic)
		var round errgroup.Group
		round.SetLimit(probesAtOnce)
		for _, c := range q.candidates(q.topic, nil) {
			round.Go(func() error {
				q.probeOne(ctx, c.Machine)
				return nil
			})
		}
		_ = round.Wait() // no probe returns an error
		if !bell.Pause(ctx, probePause) {
			return
		}
	}
}

func (q *search) probeOne(ctx context.Context, m id.Machine) {
	if ctx.Err() != nil {
		return
	}
	limited, cancel := context.WithTimeout(q.life, probeTimeout)
	defer cancel()
	has := false
	_ = q.watchPeer(limited, m, q.topic, watchOnce, []id.Hash{q.chunk.Hash}, func(batch []news) { has = len(batch) > 0 })
	if has {
		q.peers.rumoured(q.topic, m)
		select {
		case q.found <- m:
		case <-ctx.Done():
		}
	}
}

// fallBack gives the peers a head start, unless they have lately had nothing of this topic.
func (q *search) fallBack(ctx context.Context) {
	if q.reads.fellBack(q.topic) || bell.Pause(ctx, hedgeAfter) {
		_ = q.fromFallback(q.life, q.topic, []content.Chunk{q.chunk}) // a peer may yet answer
	}
}
