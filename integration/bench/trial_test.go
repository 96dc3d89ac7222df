//go:build bench

package bench_test

import (
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"longdrawer/integration/lab"
)

// trial is one contender's turn at some work.
type trial struct {
	*lab.Lab
	who string
	// profiled are the machines whose daemons $BENCH_PROFILE samples.
	profiled []*lab.Machine
}

// A unit is how a figure is printed. In every one, less is better.
type unit string

const (
	inSeconds unit = "s"
	inBytes   unit = "B"
	inPercent unit = "%"
	inCount   unit = ""
)

type sample struct {
	Work, Who string
	Unit      unit
	Value     float64
}

// record adds a sample. The table shows the median of those with the same work.
func (t *trial) record(work string, u unit, value float64) {
	t.Helper()
	file, err := os.OpenFile(os.Getenv(resultsVar), os.O_WRONLY|os.O_APPEND, 0)
	t.Must(err)
	t.Must(errors.Join(json.NewEncoder(file).Encode(sample{work, t.who, u, value}), file.Close()))
}

// time records how long f takes.
func (t *trial) time(work string, f func()) {
	t.Helper()
	t.timeEach(work, 1, f)
}

// timeEach records how long f takes for each of the n things that it does.
func (t *trial) timeEach(work string, n float64, f func()) {
	t.Helper()
	defer t.profile(work)()
	start := time.Now()
	f()
	t.record(work, inSeconds, time.Since(start).Seconds()/n)
}

// spin waits for a condition. It looks often enough to add about 1% to the
// time, with nanosleep, since Go's timers round up to a millisecond.
func (t *trial) spin(what string, holds func() bool) {
	t.Helper()
	for start := time.Now(); !holds(); {
		waited := time.Since(start)
		if waited > t.Patience {
			t.Fatalf("waited %v for %s", t.Patience, what)
		}
		pause := unix.NsecToTimespec(int64(max(waited/100, 100*time.Microsecond)))
		_ = unix.Nanosleep(&pause, nil) // waking early is harmless
	}
}

// settle writes out what earlier work left dirty, and lets background work end,
// so that neither is charged to the next measurement.
func (t *trial) settle() {
	dir, err := os.Open(t.Dir)
	t.Must(err)
	defer dir.Close()
	t.Must(unix.Syncfs(int(dir.Fd())))
	time.Sleep(time.Second)
}

// evict drops the files under dir from the page cache, and no others.
func (t *trial) evict(dir string) {
	t.settle()
	t.Must(filepath.WalkDir(dir, func(path string, d fs.DirEntry, err error) error {
		if err != nil || !d.Type().IsRegular() {
			return err
		}
		file, err := os.Open(path)
		if err != nil {
			return err
		}
		defer file.Close()
		return unix.Fadvise(int(file.Fd()), 0, 0, unix.FADV_DONTNEED)
	}))
}

// goSource copies the Go distribution's src into the lab. Times are whole
// seconds and folders writable, so that tar and every peer can reproduce it.
func (t *trial) goSource(m *lab.Machine) string {
	folder := "src"
	if shrink > 1 {
		folder = "src/net"
	}
	tree := filepath.Join(t.Dir, "tree")
	m.Sh(`mkdir "$2"; tar -C "$(go env GOROOT)/$1/" --mode u+w -c . | tar -C "$2" -x`, folder, tree)
	return tree
}

// durableCopies has the bare disk take 1 GiB under each name, as fast as dd can.
func durableCopies(t *testing.T, work string, names ...string) {
	contest(t, bareDisk, func(t *trial) {
		m := t.Machine("a")
		t.WriteRandom(filepath.Join(m.Home, "big"), 1, gib)
		t.settle()
		t.time(work, func() { m.Sh(`for copy; do dd if=big of=$copy bs=4M oflag=direct conv=fsync; done`, names...) })
	})
}
