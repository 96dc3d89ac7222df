package exchange

import (
	"context"
	"math/rand/v2"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
)

const (
	// maxRounds is how many rounds are remembered, and how many may be open at once.
	maxRounds = 1024
	// unsentPatience is how long a machine that is asked waits for its own changes to become events.
	unsentPatience = time.Second
)

// A round is an echo through the fleet. The question spreads along every link, and a machine answers the link that
// asked first only when all its other links have answered. Rows go ahead of an answer, so when the round ends its
// starter holds a row, made since the start, from every machine that links lead to.
type round struct {
	id        roundID
	waiting   map[*link]struct{}
	disturbed bool // a link went down before it answered, so some machine may not have been heard
	over      bool
	done      chan struct{}
}

type roundID uint64

type signalKind byte

const (
	question signalKind = iota
	answer
	disturbedAnswer
)

type signal struct {
	kind  signalKind
	round roundID
}

// rounds is guarded by Exchange.mu.
type rounds struct {
	open map[roundID]*round
	seen *simplelru.LRU[roundID, struct{}]
}

func newRounds() rounds {
	seen, _ := simplelru.NewLRU[roundID, struct{}](maxRounds, nil) // fails only for a size below 1
	return rounds{map[roundID]*round{}, seen}
}

func (r *round) ask(l *link) {
	r.waiting[l] = struct{}{}
	l.signals = append(l.signals, signal{question, r.id})
}

func (r *round) hear(l *link, disturbed bool) {
	if _, asked := r.waiting[l]; asked {
		delete(r.waiting, l)
		r.disturbed = r.disturbed || disturbed
		r.endIfAnswered()
	}
}

func (r *round) endIfAnswered() {
	if r.over = len(r.waiting) == 0; r.over {
		close(r.done)
	}
}

// join puts the open questions to a new link too.
func (rs rounds) join(l *link) {
	for _, r := range rs.open {
		if !r.over {
			r.ask(l)
		}
	}
}

func (rs rounds) drop(l *link) {
	for _, r := range rs.open {
		r.hear(l, true)
	}
}

// openRound asks every link but the one that asked us. The caller holds x.mu.
func (x *Exchange) openRound(id roundID, asker *link) *round {
	r := &round{id: id, waiting: map[*link]struct{}{}, done: make(chan struct{})}
	x.rounds.open[id] = r
	x.rounds.seen.Add(id, struct{}{})
	for _, l := range x.links {
		if l != asker {
			r.ask(l)
		}
	}
	r.endIfAnswered()
	x.speak.Ring()
	return r
}

// closeRound waits for a round's answers, and reports whether every machine was heard.
func (x *Exchange) closeRound(ctx context.Context, r *round) (complete bool) {
	select {
	case <-ctx.Done():
	case <-r.done:
	}
	x.mu.Lock()
	defer x.mu.Unlock()
	delete(x.rounds.open, r.id)
	return r.over && !r.disturbed
}

// runRound starts a round here.
func (x *Exchange) runRound(ctx context.Context) (complete bool) {
	x.mu.Lock()
	r := x.openRound(roundID(rand.Uint64()), nil)
	x.mu.Unlock()
	return x.closeRound(ctx, r)
}

// onSignal needs x.mu.
func (x *Exchange) onSignal(l *link, s signal) {
	r, open := x.rounds.open[s.round]
	switch {
	case s.kind != question:
		if open {
			r.hear(l, s.kind != answer)
		}
	case len(l.signals) >= 2*maxRounds: // it asks, but has never said hello
	case open || x.rounds.seen.Contains(s.round):
		l.signals = append(l.signals, signal{answer, s.round})
	case len(x.rounds.open) >= maxRounds:
		l.signals = append(l.signals, signal{disturbedAnswer, s.round})
	default:
		r := x.openRound(s.round, l)
		x.spawn(func() { x.takePart(r, l) })
	}
}

func (x *Exchange) takePart(r *round, asker *link) {
	patience, cancel := context.WithTimeout(x.life, unsentPatience)
	_ = x.publish(patience) // a file that is still being written is not waited for
	cancel()
	reply := signal{answer, r.id}
	err := x.Confirm()
	if complete := x.closeRound(x.life, r); err != nil || !complete {
		reply.kind = disturbedAnswer
	}
	x.mu.Lock()
	asker.signals = append(asker.signals, reply)
	x.mu.Unlock()
	x.speak.Ring()
}
