// Package programs_test runs real programs on the drawer, and checks the result on a second machine too.
package programs_test

import (
	"crypto/rand"
	"fmt"
	"os"
	"slices"
	"strings"

	"longdrawer/integration/lab"
)

// inDrawer runs a script in the machine's drawer. It must succeed and print no warning.
func inDrawer(l *lab.Lab, m *lab.Machine, script string, args ...string) string {
	l.Helper()
	r := m.TrySh("cd longdrawer\n"+script, args...)
	if !r.OK() || r.Stderr != "" {
		l.Fatalf("on %s: %s\nexit %d: %s", m.Name, script, r.Code, r.Output())
	}
	return strings.TrimSpace(r.Stdout)
}

func expect[T comparable](l *lab.Lab, what string, got, want T) {
	l.Helper()
	if got != want {
		l.Errorf("%s: got %#v, want %#v", what, got, want)
	}
}

// waitList waits until a folder holds exactly these names, in order.
func waitList(l *lab.Lab, m *lab.Machine, dir string, names ...string) {
	l.Helper()
	l.Eventually(dir+" on "+m.Name+" holds "+strings.Join(names, ", "), func() error {
		entries, err := os.ReadDir(m.Path(dir))
		var got []string
		for _, e := range entries {
			got = append(got, e.Name())
		}
		if err == nil && !slices.Equal(got, names) {
			err = fmt.Errorf("it holds %q", got)
		}
		return err
	})
}

// deliver returns once all that from has done so far has reached to. It leaves a file in the folder "marks".
func deliver(from, to *lab.Machine) {
	mark := rand.Text()
	from.Write("marks/"+from.Name, mark)
	to.WaitFile("marks/"+from.Name, mark)
}
