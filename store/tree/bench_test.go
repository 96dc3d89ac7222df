package tree_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"longdrawer/store/kv"
	"longdrawer/store/tree"
)

func onDisk(b *testing.B, beside *machine) *machine {
	db, err := kv.Open(b.TempDir(), kv.Options{})
	beside.must(err)
	b.Cleanup(func() { beside.must(db.Close()) })
	return newMachine(b, "disk", db, beside.clock)
}

// BenchmarkLateEvent merges one event into a ledger of 200,000 newer ones, 200 of them directory moves.
func BenchmarkLateEvent(b *testing.B) {
	const late = 500
	fleet := newFleet(b, 2)
	editor, mover, busy := fleet[0], fleet[1], onDisk(b, fleet[0])
	busy.mkdir("old0")
	syncAll(editor, mover, busy)
	for i := range late {
		editor.write("f", fmt.Sprint(i))
		mover.rename(fmt.Sprint("old", i), fmt.Sprint("old", i+1))
		editor.must(editor.ledger.Flush())
		mover.must(mover.ledger.Flush())
	}
	busy.shelf.has = editor.shelf.has
	for d := range 200 {
		busy.mkdir("new")
		for f := range 998 {
			busy.write(fmt.Sprint("new/", f), "x")
		}
		busy.rename("new", fmt.Sprint(d))
		busy.must(busy.ledger.Flush())
	}
	for name, from := range map[string]*machine{"edit": editor, "directory move": mover} {
		raws := from.segments(busy)
		var median, worst time.Duration
		b.Run(name, func(b *testing.B) {
			var times []time.Duration // b.N is of no use, since an event is late only once
			for _, raw := range raws {
				start := time.Now()
				busy.must(busy.ledger.Receive(raw))
				busy.must(busy.CatchUp())
				times = append(times, time.Since(start))
			}
			if slices.Sort(times); len(times) > 0 {
				median, worst = times[len(times)/2], times[len(times)-1]
			}
			raws = nil
			b.ReportMetric(float64(median), "ns/op")
			b.ReportMetric(float64(worst), "worst-ns")
		})
	}
}

// BenchmarkNewFile is the tree's share of creating a small file.
func BenchmarkNewFile(b *testing.B) {
	m := onDisk(b, newFleet(b, 1)[0])
	m.mkdir("d")
	dir := m.node("d").Ino
	for i := 0; b.Loop(); i++ {
		n, err := m.Create(dir, fmt.Sprint(i), tree.Spec{Mode: tree.TypeFile | 0o644, Open: true})
		m.must(err)
		m.save(n.Ino, "x", true)
		m.Release(n.Ino)
	}
}
