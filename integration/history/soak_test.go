//go:build soak

package history_test

import (
	"fmt"
	"testing"

	"longdrawer/integration/lab"
)

func TestSoakRandomWorkConverges(t *testing.T) {
	for seed := range uint64(12) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			lab.Run(t, func(l *lab.Lab) { randomWork(l, seed, 8, 100) })
		})
	}
}
