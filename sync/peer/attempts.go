package peer

import (
	"math/rand/v2"
	"time"
)

const (
	firstRetry = 100 * time.Millisecond
	// usualPatience is the longest wait between tries, for a configured host, a machine that is being heard, and any
	// machine of a small fleet.
	usualPatience = 10 * time.Second
)

// attempts paces the dialling of one machine or host. All of it is under the Net's lock.
type attempts struct {
	dialling     bool
	hurried      bool // news has come since the last try began
	failures     int
	retryAt      time.Time
	round        int   // of Reach, when the last finished try began
	err          error // of the last try
	failingSince time.Time
}

func (a *attempts) due(now time.Time, round int) bool {
	return a.hurried || a.round < round || !now.Before(a.retryAt)
}

func (a *attempts) hurry() { a.hurried = true }

func (a *attempts) reset() {
	a.hurried, a.failures, a.err, a.failingSince = true, 0, nil, time.Time{}
}

func (a *attempts) start() { a.dialling, a.hurried = true, false }

// finish records a try, and reports whether it is the first of a run of failures.
func (a *attempts) finish(round int, err error, patience time.Duration) (first bool) {
	first = err != nil && a.err == nil
	a.dialling, a.round, a.err = false, round, err
	if first {
		a.failingSince = time.Now()
	}
	if err != nil {
		a.backOff(patience)
	}
	return first
}

// backOff doubles the wait, with jitter so that two machines do not keep dialling each other at once.
func (a *attempts) backOff(patience time.Duration) {
	wait := min(firstRetry<<min(a.failures, 16), patience)
	a.failures++
	a.retryAt = time.Now().Add(wait/2 + rand.N(wait/2)) // jitter
}

// patience grows with the fleet, so that dialling machines that are off costs about one try a second at most.
func (n *Net) patience(r *remote) time.Duration {
	if time.Since(r.heard) < recent {
		return usualPatience
	}
	return max(usualPatience, time.Duration(len(n.fleet.View().Members()))*time.Second)
}

func (n *Net) eachAttempts(change func(*attempts)) {
	for _, r := range n.remotes {
		change(&r.attempts)
	}
	for _, h := range n.hosts {
		change(&h.attempts)
	}
}
