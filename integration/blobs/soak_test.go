//go:build soak

package blobs_test

import "testing"

func TestSoakThirtyTwoMachinesFinishWithoutTheSeeder(t *testing.T) {
	finishWithoutTheSeeder(t, 31, 32*mib)
}
