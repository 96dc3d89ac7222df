//go:build soak

package programs_test

import (
	"testing"
	"time"

	"longdrawer/integration/lab"
)

func TestSoakRandomWrites(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		l.Timeout(time.Hour)
		randomWrites(l, 60, 1000)
	})
}

func TestSoakWatchersAcrossRemounts(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		l.Timeout(time.Hour)
		watchAcrossRemounts(l, 30)
	})
}

func TestSoakKillWhileInvalidating(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		l.Timeout(time.Hour)
		killWhileInvalidating(l, 30)
	})
}
