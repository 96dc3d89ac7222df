//go:build soak

package content

import "testing"

func TestSoakEqualBytesGiveEqualRefs(t *testing.T) { editAtRandom(t, 150) }
