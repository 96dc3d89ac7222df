//go:build bench

package bench_test

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"syscall"
	"testing"
	"time"

	"longdrawer/integration/lab"
)

// In the growth rows the contenders are Longdrawer at two sizes, ten times apart.
const (
	small = "small"
	large = "large"
)

func eachSize(t *testing.T, scenario func(p *pair, times int)) {
	contest(t, small, func(t *trial) { scenario(longdrawerPair(t), 1) })
	contest(t, large, func(t *trial) { scenario(longdrawerPair(t), 10) })
}

// watchMemory records the most memory of its own that either daemon holds until stop.
func (p *pair) watchMemory(work string) (stop func()) {
	var peak int64
	var watcher sync.WaitGroup
	done := make(chan struct{})
	watcher.Go(func() {
		for {
			peak = max(peak, lab.UsageOf(p.a.PID()).Own, lab.UsageOf(p.b.PID()).Own)
			select {
			case <-done:
				return
			case <-time.After(250 * time.Millisecond):
			}
		}
	})
	return func() {
		close(done)
		watcher.Wait()
		p.record(work, inBytes, float64(peak))
	}
}

func (p *pair) timeMounts(work string) {
	for range runs {
		p.a.Unmount()
		p.time(work, func() { p.a.Mount() })
	}
	p.warmUp()
}

// numbered names file i: the first crowd share one folder, and the rest go a thousand to each.
func numbered(i, crowd int) (name string, content []byte) {
	folder := "crowd"
	if i >= crowd {
		folder = fmt.Sprint("folder-", i/1000)
	}
	return fmt.Sprintf("%s/file-%d", folder, i), fmt.Appendf(nil, "%0100d\n", i)
}

func TestGrowthFiles(t *testing.T) {
	eachSize(t, func(p *pair, times int) {
		crowd := 100_000 / shrink
		files := times * crowd
		defer p.watchMemory("files: the daemons' own memory, at its peak")()
		start := time.Now()
		p.timeEach("100,000 and 1,000,000 files: create, per file", float64(files), func() {
			for i := range files {
				name, content := numbered(i, crowd)
				if i%1000 == 0 || i == crowd {
					p.Must(os.MkdirAll(filepath.Dir(p.a.Path(name)), 0o755))
				}
				p.Must(os.WriteFile(p.a.Path(name), content, 0o644))
			}
		})
		p.whole("", "")
		p.record("files: until whole on the other, per file", inSeconds, time.Since(start).Seconds()/float64(files))
		p.offline(func() { p.listAndRead(files, crowd) })

		p.timeMounts("files: mount")
		for i := range 5 * runs {
			name, _ := numbered(i, crowd)
			p.traffic("files: one changed file, traffic", func() {
				p.time("files: one changed file until readable on the other", func() { p.save(name, lab.RandomBytes(uint64(i), 4096)) })
			})
		}
	})
}

func (p *pair) listAndRead(files, crowd int) {
	p.timeEach("files: `ls -lR` there, per file", float64(files), func() {
		if listed := p.b.Sh(`ls -lR longdrawer | grep -c ^-`); listed != fmt.Sprint(files) {
			p.Fatalf("b lists %s files, want %d", listed, files)
		}
	})
	p.timeEach("files: read there, per file", float64(files), func() {
		for i := range files {
			name, want := numbered(i, crowd)
			if got, err := os.ReadFile(p.b.Path(name)); !bytes.Equal(got, want) {
				p.Fatalf("%s holds %q, %v", name, got, err)
			}
		}
	})
}

func TestGrowthBytes(t *testing.T) {
	eachSize(t, func(p *pair, times int) {
		source := filepath.Join(p.Dir, "big")
		sum := p.WriteRandom(source, 1, int64(times)*gib)
		p.evict(source) // both sizes start from the disk, since the large one may have to
		p.warmUp()
		defer p.watchMemory("one file: the daemons' own memory, at its peak")()
		p.timeEach("1 and 10 GiB in one file: write until whole on the other, per GiB", float64(times), func() {
			p.saveDuring(p.a.Start(`dd if="$1" of=longdrawer/big bs=1M conv=fsync; longdrawer wait --timeout 2h`, source))
		})
		p.Must(os.Remove(source))
		p.offline(func() {
			longdrawerVolume(p.trial, p.b).chill()
			p.timeEach("one file: read cold there, per GiB", float64(times), func() { p.b.Sh(`dd if=longdrawer/big of=/dev/null bs=1M`) })
			p.evict(p.b.State)
			p.timeEach("one file: its packs read from the bare disk, per GiB", float64(times), func() {
				p.b.Sh(`for pack in "$1"/packs/*; do dd if="$pack" of=/dev/null bs=4M iflag=direct; done`, p.b.State)
			})
			p.WantSum(p.b.Path("big"), sum)
		})
		p.timeMounts("one file: mount")
		p.evict(filepath.Join(p.a.State, "packs")) // or only the small one would be cached
		p.patch(int64(times) * gib)
	})
}

// saveDuring makes small saves for as long as the transfer runs. Each needs one sync, so the disk's own time for
// that is taken in between.
func (p *pair) saveDuring(transfer *lab.Process) {
	bare, err := os.Create(filepath.Join(p.Dir, "bare"))
	p.Must(err)
	defer bare.Close()
	rest := func() {
		for start := time.Now(); time.Since(start) < 250*time.Millisecond && !transfer.Done(); {
			time.Sleep(10 * time.Millisecond)
		}
	}
	var waits []float64
	for i := uint64(0); i == 0 || !transfer.Done(); i++ {
		start := time.Now()
		p.save("note", lab.RandomBytes(i, 4096))
		waits = append(waits, time.Since(start).Seconds())
		p.record("one file: a small save during the transfer", inSeconds, waits[i])
		rest()
		p.time("one file: a 4 KiB write with fdatasync on the bare disk meanwhile", func() {
			_, err := bare.WriteAt(lab.RandomBytes(i, 4096), 0)
			p.Must(errors.Join(err, syscall.Fdatasync(int(bare.Fd()))))
		})
		rest()
	}
	p.Must(transfer.Wait().Err())
	p.record("one file: the slowest of those saves", inSeconds, slices.Max(waits))
}

func (p *pair) patch(size int64) {
	file, err := os.OpenFile(p.a.Path("big"), os.O_WRONLY, 0)
	p.Must(err)
	defer file.Close()
	places := int64(7 * runs)
	for i := range places {
		page, offset := lab.RandomBytes(uint64(i), 4096), size*(i+1)/(places+1)&^4095
		p.time("one file: 4 KiB write with fsync inside it", func() {
			_, err := file.WriteAt(page, offset)
			p.Must(errors.Join(err, file.Sync()))
		})
		if !bytes.Equal(page, p.peek(p.a.Path("big"), offset)) {
			p.Fatalf("wrong bytes at %d", offset)
		}
	}
}
