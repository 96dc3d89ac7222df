//go:build bench

// Package bench_test measures Longdrawer and its peers on the same work, in the
// lab, and prints a Markdown table. docs/testing.md lists its settings.
package bench_test

import (
	"cmp"
	"fmt"
	"os"
	"regexp"
	"strconv"
	"testing"
	"time"

	"longdrawer/integration/lab"
)

// Names of the contenders that the table treats specially.
const (
	longdrawer = "Longdrawer"
	bareDisk   = "bare disk"
	bareFUSE   = "bare FUSE"
)

// resultsVar names the file through which sandboxes hand back their figures.
const resultsVar = "BENCH_RESULTS"

var (
	runs = setting("BENCH_RUNS", 3)
	// shrink divides the large sizes, for a quick trial of the benchmark itself.
	shrink = setting("BENCH_SHRINK", 1)
	// gib is 1 GiB, unless shrunk.
	gib = int64(1<<30) / int64(shrink)
)

func setting(name string, otherwise int) int {
	n, err := strconv.Atoi(cmp.Or(os.Getenv(name), strconv.Itoa(otherwise)))
	if err != nil || n < 1 {
		fmt.Fprintf(os.Stderr, "$%s must be a number, 1 or more\n", name)
		os.Exit(2)
	}
	return n
}

func TestMain(m *testing.M) {
	if os.Getenv(resultsVar) != "" { // in a sandbox
		m.Run()
		return
	}
	if err := runAndReport(m); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func runAndReport(m *testing.M) error {
	results, err := os.CreateTemp("", "bench")
	if err != nil {
		return err
	}
	defer os.Remove(results.Name())
	defer results.Close()
	if err := os.Setenv(resultsVar, results.Name()); err != nil {
		return err
	}
	m.Run()
	return report(os.Stdout, results)
}

// contest runs one contender's scenario, alone, unless $BENCH_WITH leaves it out.
func contest(t *testing.T, who string, scenario func(*trial)) {
	wanted, err := regexp.Compile("(?i)" + os.Getenv("BENCH_WITH"))
	if err != nil {
		t.Fatalf("$BENCH_WITH: %v", err)
	}
	if !wanted.MatchString(who) {
		return
	}
	t.Run(who, func(t *testing.T) {
		lab.RunAlone(t, func(l *lab.Lab) {
			l.Timeout(3 * time.Hour)
			l.Patience = 10 * time.Minute
			scenario(&trial{Lab: l, who: who})
		})
	})
}
