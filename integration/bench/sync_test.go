//go:build bench

package bench_test

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"longdrawer/integration/lab"
)

// pair is two machines whose Drawer folders a contender keeps in step.
type pair struct {
	*trial
	a, b *lab.Machine
	pid  int // of b's daemon
	// changed tells the contender of a change on a, if it needs telling.
	changed func(names ...string)
	// whole waits until b holds all of name, a copy of source.
	whole func(name, source string)
}

func longdrawerPair(t *trial) *pair {
	a, b := t.Pair()
	t.profiled = []*lab.Machine{a, b}
	return &pair{
		trial: t, a: a, b: b, pid: b.PID(),
		changed: func(...string) {},
		whole:   func(string, string) { a.Run("wait", "--timeout", "2h") },
	}
}

func eachPair(t *testing.T, scenario func(*pair)) {
	contest(t, longdrawer, func(t *trial) { scenario(longdrawerPair(t)) })
	contest(t, "Syncthing default", func(t *trial) { scenario(syncthingByDefault(t)) })
	contest(t, "Syncthing watching", func(t *trial) { scenario(syncthingWatching(t)) })
	contest(t, "Syncthing told", func(t *trial) { scenario(syncthingTold(t)) })
}

// offline checks what has arrived with the link cut, so that nothing can be
// fetched late, outside the time measured.
func (p *pair) offline(check func()) {
	p.Cut(p.a, p.b)
	check()
	p.Heal()
}

// traffic records the bytes that f, and its aftermath, move in both directions.
func (p *pair) traffic(work string, f func()) {
	before := p.b.Sent() + p.b.Received()
	f()
	time.Sleep(time.Second)
	p.record(work, inBytes, float64(p.b.Sent()+p.b.Received()-before))
}

// save writes 4 KiB on a and waits until b reads them.
func (p *pair) save(name string, content []byte) {
	p.Must(os.WriteFile(p.a.Path(name), content, 0o644))
	p.changed(name)
	p.spin("the save to arrive", func() bool {
		got, _ := os.ReadFile(p.b.Path(name))
		return bytes.Equal(got, content)
	})
}

// warmUp proves the link, which a cut may have left to be dialled again.
func (p *pair) warmUp() {
	p.save("warm-up", fmt.Append(nil, time.Now()))
	p.settle()
}

func TestBenchSave(t *testing.T) {
	eachPair(t, func(p *pair) {
		p.warmUp()
		// Many saves where they are quick, and still a few where they are not.
		for i, start := 0, time.Now(); i < runs || i < 15*runs && time.Since(start) < 20*time.Second; i++ {
			content := lab.RandomBytes(uint64(i), 4096)
			p.time("4 KiB save until readable on the other machine", func() { p.save("note", content) })
			time.Sleep(200 * time.Millisecond)
		}
	})
}

// Each run of the bulk rows has new machines: a second copy would be deduplicated.

func TestBenchTree(t *testing.T) {
	for range runs {
		eachPair(t, func(p *pair) {
			source := p.goSource(p.a)
			p.warmUp()
			p.time("`cp -a` of the tree until whole on the other", func() {
				p.a.Sh(`cp -a "$1" "$2"`, source, p.a.Path("tree"))
				p.changed("tree")
				p.whole("tree", source)
			})
			p.offline(func() { p.Must(lab.SameTrees(source, p.b.Path("tree"))) })

			p.warmUp()
			p.traffic("rename that tree: traffic", func() {
				p.time("rename that tree, just read on the other", func() {
					p.a.Rename("tree", "renamed")
					p.changed("renamed", "tree")
					p.spin("the rename", func() bool { return !lab.Exists(p.b.Path("tree")) && lab.Exists(p.b.Path("renamed")) })
				})
			})
			p.Eventually("the renamed tree", func() error { return lab.SameTrees(source, p.b.Path("renamed")) })
		})
	}
}

func TestBenchBigFile(t *testing.T) {
	const work = "`cp` of 1 GiB until whole on the other"
	for range runs {
		durableCopies(t, work, "here", "there")
		eachPair(t, func(p *pair) {
			source, shifted := filepath.Join(p.Dir, "big"), filepath.Join(p.Dir, "shifted")
			sum := p.WriteRandom(source, 1, gib)
			send := func(path string) {
				p.a.Sh(`cp --reflink=never "$1" "$2"`, path, p.a.Path("big"))
				p.changed("big")
				p.whole("big", path)
			}
			p.warmUp()
			p.time(work, func() { send(source) })
			p.offline(func() { p.WantSum(p.b.Path("big"), sum) })

			sum = p.a.Sh(`{ printf x; cat "$1"; } | tee "$2" | sha256sum | cut -c-64`, source, shifted)
			p.warmUp()
			p.traffic("the same with one byte put in front: traffic", func() {
				p.time("the same with one byte put in front", func() { send(shifted) })
			})
			p.offline(func() { p.WantSum(p.b.Path("big"), sum) })
		})
	}
}

func TestBenchIdle(t *testing.T) {
	idle := func(p *pair) {
		p.warmUp()
		window := time.Minute / time.Duration(shrink)
		time.Sleep(window / 6)
		before := lab.UsageOf(p.pid)
		time.Sleep(window)
		after := lab.UsageOf(p.pid)
		p.record("idle: resident memory", inBytes, float64(after.Resident))
		p.record("idle: share of a core", inPercent, 100*(after.CPU-before.CPU).Seconds()/window.Seconds())
	}
	contest(t, longdrawer, func(t *trial) { idle(longdrawerPair(t)) })
	contest(t, "Syncthing default", func(t *trial) { idle(syncthingByDefault(t)) })
}
