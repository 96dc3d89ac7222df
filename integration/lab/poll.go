package lab

import (
	"errors"
	"time"
)

var errNotYet = errors.New("it did not happen")

// poll repeats check until it succeeds or the time is up. It rests at least as
// long as the check took, so that a costly one leaves the daemons some CPU.
func poll(limit time.Duration, check func() error) error {
	deadline := time.Now().Add(limit)
	for pause := time.Millisecond; ; pause = min(pause*3/2, 100*time.Millisecond) {
		start := time.Now()
		err := check()
		if err == nil || start.After(deadline) {
			return err
		}
		time.Sleep(max(pause, min(time.Since(start), 2*time.Second)))
	}
}

func asCheck(holds func() bool) func() error {
	return func() error {
		if !holds() {
			return errNotYet
		}
		return nil
	}
}
