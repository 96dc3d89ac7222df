package drawer

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"longdrawer/fs/mount"
)

// requestCounter counts the requests in go-fuse's trace by their operation.
type requestCounter struct {
	slog.Handler
	mu     sync.Mutex
	counts map[string]int
}

func (*requestCounter) Enabled(context.Context, slog.Level) bool { return true }

func (c *requestCounter) Handle(_ context.Context, record slog.Record) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if words := strings.Fields(record.Message); len(words) > 2 && words[0] == "rx" {
		c.counts[words[2]]++
	}
	return nil
}

// take returns the counts so far of the requests that a program waits for, and their sum.
func (c *requestCounter) take() (counts map[string]int, sum int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	counts, c.counts = c.counts, map[string]int{}
	for op, n := range counts {
		if !strings.Contains(op, "RELEASE") && !strings.Contains(op, "FORGET") {
			sum += n
		}
	}
	return counts, sum
}

// The time that small files take is the number of requests that programs wait for. Run with -v to see them.
func TestRequestsPerFile(t *testing.T) {
	const files = 200
	r, source := newRig(t), t.TempDir()
	for i := range files {
		r.must(os.WriteFile(filepath.Join(source, fmt.Sprint(i)), fmt.Appendf(nil, "%0100d", i), 0o644))
	}
	counter := &requestCounter{Handler: slog.DiscardHandler, counts: map[string]int{}}
	dir := r.mount(mount.Options{Log: slog.New(counter)})
	for _, work := range []struct {
		script string
		limit  float64 // a little above the count on Linux 6.18 with coreutils 9.1, as root
	}{
		{`mkdir d; tar c -C "$1" . | tar x -C d`, 9.5},
		{`ls -lR d`, 1.5}, // newer versions of ls ask for each file's xattrs
		{`cat d/*`, 1.5},
		{`rm -rf d`, 2.5},
	} {
		counter.take()
		cmd := exec.Command("sh", "-ec", `cd "$0"; `+work.script, dir, source)
		if out, err := cmd.CombinedOutput(); err != nil {
			t.Fatalf("%s: %v: %s", work.script, err, out)
		}
		counts, sum := counter.take()
		t.Logf("%s: %.2f requests a file: %v", work.script, float64(sum)/files, counts)
		if float64(sum)/files > work.limit {
			t.Errorf("%s: more than %v requests a file", work.script, work.limit)
		}
	}
}
