package throttle

import (
	"context"
	"sync"
	"time"

	"golang.org/x/time/rate"
)

const (
	// Piece is the most that a caller should move between two calls of Wait while Limited.
	Piece = 32 << 10

	sampleEvery = time.Second
	// A sample older than this says nothing about the present.
	sampleLife = 5 * time.Second
	// assumedSpeed, 100 Mbit/s in bytes, stands in for an interface that reports none, until it is seen to go faster.
	assumedSpeed = 100e6 / 8
	// Our payload costs this much on the wire in headers, and this much in acknowledgements going the other way.
	headerCost, ackCost = 1.08, 0.05
)

// reading is an interface's speed in bytes a second (0 if it reports none) and its byte counters by Direction.
type reading struct {
	speed float64
	bytes [2]uint64
}

// Link limits background transfer on one interface. A nil Link limits nothing.
type Link struct {
	percent  int
	read     func() (reading, error)
	limiters [2]*rate.Limiter

	mu     sync.Mutex
	last   reading
	lastAt time.Time
	peak   float64
	own    [2]float64 // our wire bytes that the counters have yet to account for
}

func newLink(percent int, read func() (reading, error)) *Link {
	const burst = 8 * Piece
	return &Link{percent: percent, read: read, limiters: [2]*rate.Limiter{
		rate.NewLimiter(rate.Inf, burst), rate.NewLimiter(rate.Inf, burst),
	}}
}

// Count records n bytes of our own, background or not, so that they are not taken for other traffic.
func (l *Link) Count(d Direction, n int) {
	if l != nil {
		l.count(d, n, time.Now())
	}
}

// Limited reports whether background transfer is being held below the speed of the wire.
func (l *Link) Limited(d Direction) bool {
	return l != nil && l.limiters[d].Limit() != rate.Inf
}

// Wait blocks until n more bytes of background transfer fit.
func (l *Link) Wait(ctx context.Context, d Direction, n int) error {
	for ; n > 0 && l.Limited(d); n -= Piece {
		if err := l.limiters[d].WaitN(ctx, min(n, Piece)); err != nil {
			return err
		}
	}
	return nil
}

func (l *Link) count(d Direction, n int, now time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if now.Sub(l.lastAt) >= sampleEvery {
		l.sample(now)
	}
	l.own[d] += headerCost * float64(n)
	l.own[1-d] += ackCost * float64(n)
}

func (l *Link) sample(now time.Time) {
	current, err := l.read()
	if err != nil {
		current = l.last
	}
	elapsed := now.Sub(l.lastAt)
	for d, limiter := range l.limiters {
		var others float64
		if elapsed <= sampleLife && current.bytes[d] >= l.last.bytes[d] {
			total := float64(current.bytes[d] - l.last.bytes[d])
			l.peak = max(l.peak, total/elapsed.Seconds())
			others = max(0, total-l.own[d]) / elapsed.Seconds()
			// What we wrote but the kernel has yet to send belongs to the next sample.
			l.own[d] = min(max(0, l.own[d]-total), total/2)
		} else {
			l.own[d] = 0
		}
		speed := current.speed
		if speed <= 0 {
			speed = max(l.peak, assumedSpeed)
		}
		limiter.SetLimit(allowance(speed, others, l.percent))
	}
	l.last, l.lastAt = current, now
}

// allowance is the rate left to background transfer on a link of this speed that others are using at this rate.
func allowance(speed, others float64, percent int) rate.Limit {
	share := float64(percent) / 100
	switch use := others / speed; {
	case use > 0.75:
		share *= 0.25
	case use >= 0.50:
		share *= 0.50
	case use >= 0.25:
		share *= 0.75
	}
	if share >= 1 {
		return rate.Inf
	}
	return rate.Limit(speed * share)
}
