//go:build bench

package bench_test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"longdrawer/integration/lab"
	"longdrawer/store/catalog"
	"longdrawer/sync/depot"
)

const (
	fanSize   = 64 << 20
	fanUplink = 100 // Mbit/s
	fanWork   = "64 MiB to 8 machines at 100 Mbit/s"
)

// fan is a seeder with a file, and machines that want it. Every uplink is shaped.
type fan struct {
	*trial
	seeder      *lab.Machine
	receivers   []*lab.Machine
	source, sum string
}

func fanNames(receivers int) []string {
	names := []string{"seeder"}
	for i := range receivers {
		names = append(names, fmt.Sprint("web-", i))
	}
	return names
}

func newFan(t *trial, machines []*lab.Machine) *fan {
	f := &fan{trial: t, seeder: machines[0], receivers: machines[1:], source: filepath.Join(machines[0].Home, "app")}
	f.sum = t.WriteRandom(f.source, 1, fanSize)
	for _, m := range machines {
		m.Shape(fanUplink)
	}
	t.settle()
	return f
}

func (f *fan) add() { f.seeder.Run("blob", "add", f.source, "--target", "web-*") }

func (f *fan) entry(m *lab.Machine) depot.Entry {
	var entries []depot.Entry
	m.JSON(&entries, "blob", "ls")
	if i := slices.IndexFunc(entries, func(e depot.Entry) bool { return e.SHA256.String() == f.sum }); i >= 0 {
		return entries[i]
	}
	return depot.Entry{}
}

// waitComplete waits until the observer has heard that every receiver has verified the blob.
func (f *fan) waitComplete(observer *lab.Machine) {
	f.spin("every receiver to report", func() bool {
		copies := slices.DeleteFunc(f.entry(observer).Machines, func(c depot.Copy) bool { return c.State != catalog.Complete })
		return len(copies) == len(f.receivers)
	})
}

// waitBytes waits on the interfaces' counters, which costs the machines nothing.
func (f *fan) waitBytes() {
	for _, m := range f.receivers {
		f.spin("a copy to reach "+m.Name, func() bool { return m.Received() >= fanSize })
	}
}

func (f *fan) verifyBlobs() {
	for _, m := range f.receivers {
		f.WantSum(filepath.Join(m.Blobs, "by-name", "app"), f.sum)
	}
}

// race times the spreading that run starts and waits for, and counts what the seeder sent.
func (f *fan) race(run func()) {
	before := f.seeder.Sent()
	f.time(fanWork, run)
	f.record(fanWork+": copies that the seeder sent", inCount, float64(f.seeder.Sent()-before)/fanSize)
}

func TestBenchFanOut(t *testing.T) {
	for range runs {
		contest(t, longdrawer, func(t *trial) {
			f := newFan(t, t.Fleet(fanNames(8)...))
			t.profiled = []*lab.Machine{f.seeder, f.receivers[0]}
			// As making the torrent is for aria2, the import is left out: the clock starts when `blob add` returns.
			f.add()
			f.race(func() {
				f.waitBytes()
				f.waitComplete(f.seeder)
			})
			f.verifyBlobs()
			f.secondVersion()
		})
		contest(t, "aria2", aria2FanOut)
	}
}

// secondVersion changes 1% of the file, in three places, one of them an insertion.
func (f *fan) secondVersion() {
	const change = fanSize / 300
	data := lab.RandomBytes(1, fanSize)
	copy(data[fanSize/5:], lab.RandomBytes(2, change))
	copy(data[fanSize/2:], lab.RandomBytes(3, change))
	f.Must(os.WriteFile(f.source, slices.Insert(data, fanSize/5*4, lab.RandomBytes(4, change)...), 0o600))
	f.sum, _ = lab.SHA256(f.source)
	before := f.total((*lab.Machine).Received)
	f.add()
	time.Sleep(2 * time.Second) // listing asks each machine that is fetching, which would be counted
	f.waitComplete(f.seeder)
	moved := f.total((*lab.Machine).Received) - before
	f.record("a second version with 1% changed: share of it moved", inPercent, 100*moved/float64(len(f.receivers))/fanSize)
	f.verifyBlobs()
}

func (f *fan) total(of func(*lab.Machine) int64) (sum float64) {
	for _, m := range f.receivers {
		sum += float64(of(m))
	}
	return sum
}

// TestBenchThrottle holds a veth, which reports 10 Gbit/s, to 1%. 64 MiB should then take 5.4 s.
func TestBenchThrottle(t *testing.T) {
	contest(t, longdrawer, func(t *trial) {
		a := t.Machine("a").Mount()
		b := t.Machine("b").Configure("max_bandwidth_percent: 1").Mount().Join(a)
		source, path := filepath.Join(a.Home, "app"), filepath.Join(b.Blobs, "by-name", "app")
		sum := t.WriteRandom(source, 1, fanSize)
		a.Run("blob", "add", source)
		t.Until("the blob to be listed", func() bool { return lab.Exists(path) })
		t.time("64 MiB held to 100 Mbit/s by max_bandwidth_percent", func() { b.Run("blob", "pin", "app") })
		t.WantSum(path, sum)
	})
}

// TestBenchFleet measures an idle fleet, and then spreads a blob whose seeder dies as soon as one copy has left it.
func TestBenchFleet(t *testing.T) {
	for _, size := range []int{8, 32} {
		contest(t, longdrawer, func(t *trial) {
			f := newFan(t, t.Fleet(fanNames(size-1)...))
			label := fmt.Sprint(size, " machines")
			f.measureIdle(label)
			spread, before := t.Spread(f.source), f.seeder.Sent()
			f.add()
			t.time(label+": 64 MiB to all, the seeder killed after one copy", func() {
				t.spin("as many bytes as one copy to leave", func() bool { return f.seeder.Sent()-before >= fanSize })
				t.spin("one full copy to leave", func() bool { return spread.HeldAmong(f.receivers...) })
				f.seeder.Kill()
				f.waitBytes()
				f.waitComplete(f.receivers[0])
			})
			t.record(label+": copies that the seeder had sent", inCount, float64(f.seeder.Sent()-before)/fanSize)
			f.recordEach(label+": memory of each, just after", inBytes, f.total(func(m *lab.Machine) int64 { return m.Usage().Own }))
			f.verifyBlobs()
		})
	}
}

func (f *fan) measureIdle(label string) {
	const quiet, window = 20 * time.Second, 60 * time.Second
	time.Sleep(quiet / time.Duration(shrink))
	before := f.total((*lab.Machine).Sent)
	time.Sleep(window / time.Duration(shrink))
	f.recordEach(label+", idle: sent by each in a second", inBytes, (f.total((*lab.Machine).Sent)-before)*float64(shrink)/window.Seconds())
	f.recordEach(label+", idle: memory of each", inBytes, f.total(func(m *lab.Machine) int64 { return m.Usage().Own }))
	f.recordEach(label+", idle: links of each", inCount, f.total(func(m *lab.Machine) (links int64) {
		var peers []struct{ State string }
		m.JSON(&peers, "peers")
		for _, p := range peers {
			if p.State == "linked" {
				links++
			}
		}
		return links
	}))
}

func (f *fan) recordEach(work string, u unit, total float64) {
	f.record(work, u, total/float64(len(f.receivers)))
}
