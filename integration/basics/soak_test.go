//go:build soak

package basics_test

import (
	"testing"
	"time"

	"longdrawer/integration/lab"
)

func TestSoakWholeGoSourceArrives(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		l.Timeout(time.Hour)
		copyGoSource(l, "src")
	})
}

func TestSoakHugeFileStreamsThroughBoundedMemory(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		l.Timeout(time.Hour)
		streamLargeFile(l, 4<<30+1)
	})
}
