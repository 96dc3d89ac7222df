//go:build bench

package bench_test

import (
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"longdrawer/integration/lab"
)

// profile profiles the daemons until stop is called, if $BENCH_PROFILE names a
// folder. Each sample of the work adds files there, which `go tool pprof` merges.
func (t *trial) profile(work string) (stop func()) {
	dir := os.Getenv("BENCH_PROFILE")
	if dir == "" {
		return func() {}
	}
	dir, err := filepath.Abs(dir)
	t.Must(err)
	t.Must(os.MkdirAll(dir, 0o755))
	var profilers []*lab.Process
	for _, m := range t.profiled {
		if m.PID() == 0 {
			continue // the work is to mount it
		}
		name := slug(work) + "." + m.Name + "." + time.Now().Format("150405.000")
		p := m.Start(`exec longdrawer profile "$1"`, filepath.Join(dir, name))
		t.Until("the profile to start", func() bool { return strings.Contains(p.Output(), "Ctrl-C") || p.Done() })
		profilers = append(profilers, p)
	}
	return func() {
		for _, p := range profilers {
			p.Signal(syscall.SIGINT)
		}
		for _, p := range profilers {
			t.Must(p.Wait().Err())
		}
	}
}

func slug(text string) string {
	return strings.Join(strings.FieldsFunc(strings.ToLower(text), func(r rune) bool {
		return (r < 'a' || r > 'z') && (r < '0' || r > '9')
	}), "-")
}
