// Package lab runs scenarios against real daemons, real mounts and a real
// network.
//
// Each scenario re-executes its test binary in mount, network and PID
// namespaces of its own, so scenarios cannot collide, no packet leaves them,
// and no process or mount outlives them. A scenario fails if a daemon panics,
// reports a race, will not stop or leaves a mount behind.
//
//	func TestEditWhileApart(t *testing.T) {
//		lab.Run(t, func(l *lab.Lab) {
//			a, b := l.Pair()
//			l.Cut(a, b)
//			a.Write("notes.txt", "hello")
//			l.Heal()
//			b.WaitFile("notes.txt", "hello")
//		})
//	}
//
// Helpers end the scenario when they fail. Other goroutines should use those
// that return a Result or an error.
package lab

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// defaultTimeout is how long a scenario may run before it counts as hung.
const defaultTimeout = 5 * time.Minute

// Lab is one scenario's world. It serves as the scenario's testing.TB.
type Lab struct {
	*testing.T
	// Dir is a folder on a real disk that is removed with the scenario.
	Dir string
	// Patience is how long Eventually and the helpers built on it wait.
	Patience time.Duration

	machines  []*Machine
	hosts     []*host
	subnets   map[int]bool
	filters   []string
	names     map[string]string
	processes processList
	watchdog  *time.Timer
}

// Run runs the scenario in a sandbox, in parallel with other scenarios. Call it
// once in a test or subtest. Code around the call runs both outside the sandbox
// and inside it.
func Run(t *testing.T, scenario func(*Lab)) {
	t.Helper()
	t.Parallel()
	RunAlone(t, scenario)
}

// RunAlone is Run for measurements: no other scenario of the package runs meanwhile.
func RunAlone(t *testing.T, scenario func(*Lab)) {
	t.Helper()
	if os.Getenv(stageVar) != stageScenario {
		launch(t)
		return
	}
	l := &Lab{
		T:        t,
		Dir:      os.Getenv(dirVar),
		Patience: 90 * time.Second,
		subnets:  map[int]bool{},
		names:    map[string]string{},
	}
	l.Must(os.WriteFile(filepath.Join(l.Dir, startedFile), nil, 0o644))
	l.watchdog = time.AfterFunc(defaultTimeout, l.abortHung)
	t.Cleanup(l.tearDown)
	l.startSwitch()
	scenario(l)
}

// Timeout gives a long scenario d from now, in place of five minutes.
func (l *Lab) Timeout(d time.Duration) { l.watchdog.Reset(d) }

// NeedRoot declares that being root of a user namespace will not do. If the
// tests were started by an ordinary user, the scenario starts again under sudo.
func (l *Lab) NeedRoot() {
	if os.Getenv(userNamespaceVar) != "" {
		os.Exit(exitNeedRoot)
	}
}

// Must ends the scenario if err is not nil.
func (l *Lab) Must(err error) {
	l.Helper()
	if err != nil {
		l.Fatal(err)
	}
}

// Contains fails unless text has each of wanted in it.
func (l *Lab) Contains(text string, wanted ...string) {
	l.Helper()
	for _, want := range wanted {
		if !strings.Contains(text, want) {
			l.Fatalf("no %q in:\n%s", want, text)
		}
	}
}

// Binary is the path of the longdrawer under test. Any user can run it.
func (l *Lab) Binary() string { return filepath.Join(l.Dir, binDir, "longdrawer") }

// Eventually waits until check returns nil, and fails with its last error if
// that takes longer than Patience.
func (l *Lab) Eventually(what string, check func() error) {
	l.Helper()
	if err := poll(l.Patience, check); err != nil {
		l.Fatalf("waited %v for %s: %v", l.Patience, what, err)
	}
}

// Until is Eventually for a condition that has nothing to say about failure.
func (l *Lab) Until(what string, holds func() bool) {
	l.Helper()
	l.Eventually(what, asCheck(holds))
}
