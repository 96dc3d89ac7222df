//go:build soak

package peer_test

import "testing"

func TestSoakTwoHundredMachinesConnect(t *testing.T) { connectFleet(t, 200) }
