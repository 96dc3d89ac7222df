package adopt

import (
	"strings"
	"testing"
)

func TestAlternative(t *testing.T) {
	for _, c := range []struct {
		wanted string
		n      int
		want   string
	}{
		{"docs/f.txt", 1, "docs/f.adopted.txt"},
		{".profile", 2, ".profile.adopted-2"},
		{strings.Repeat("a", 251) + ".txt", 1, strings.Repeat("a", 243) + ".adopted.txt"},
		{strings.Repeat("é", 125) + ".txt", 1, strings.Repeat("é", 121) + ".adopted.txt"},
	} {
		if got := alternative(c.wanted, c.n); got != c.want {
			t.Errorf("alternative(%q, %d) = %q, want %q", c.wanted, c.n, got, c.want)
		}
	}
}
