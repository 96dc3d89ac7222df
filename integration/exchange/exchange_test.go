// Package exchange_test checks on real mounts that wait never says yes early, and what a change costs on the wire.
package exchange_test

import (
	"fmt"
	"os"
	"testing"

	"longdrawer/cmd/longdrawer/status"
	"longdrawer/integration/lab"
)

// shows reads once, with no second chance.
func shows(l *lab.Lab, m *lab.Machine, name, want string) {
	l.Helper()
	if got, err := os.ReadFile(m.Path(name)); err != nil || string(got) != want {
		l.Fatalf("after wait, %s has %.20q in %s (%v), want %.20q", m.Name, got, name, err, want)
	}
}

func TestWaitIsNeverEarlyBehindARelay(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b, c := l.Machine("a").Mount(), l.Machine("b").Mount(), l.Machine("c").Mount()
		l.Cut(a, c)
		a.Join(b)
		c.Join(b)
		a.Write("first", "so that both are linked")
		c.WaitFile("first", "so that both are linked")
		for i, size := range []int{10, 3 << 20} {
			name, text := fmt.Sprint("d/", i), string(lab.RandomBytes(uint64(i), size))
			c.Exists(name) // the kernel now remembers that it is not there
			a.Write(name, text)
			a.Remove("first")
			c.Run("wait")
			if c.Exists("first") {
				l.Fatal("a removal had not arrived")
			}
			shows(l, c, name, text)
			c.Write("first", "again")
			a.WaitFile("first", "again")
		}
	})
}

func TestWhatWaitCallsSafeSurvivesThePeersPowerCut(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a := l.Machine("a").Mount()
		b := l.Machine("b").UseDisk(256 << 20).Mount().Join(a)
		large := string(lab.RandomBytes(1, 8<<20))
		a.Write("small", "small")
		a.Write("large", large)
		a.Run("wait")
		b.PowerCut()
		a.Unmount()
		b.Mount()
		shows(l, b, "small", "small")
		shows(l, b, "large", large)

		var report status.Report
		if a.JSON(&report, "status"); !report.Safe {
			l.Fatalf("unmounted, a has forgotten what b confirmed: %+v", report)
		}
	})
}

func TestWaitRightAfterMounting(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b := l.Pair()
		a.Run("wait")
		b.Run("wait")
		b.Unmount()
		a.Write("f", "while b was away")
		if a.Try("wait", "--timeout", "300ms").OK() {
			l.Fatal("a is said to be safe with no other machine running")
		}
		b.Mount().Run("wait")
		shows(l, b, "f", "while b was away")
	})
}

func TestASmallSaveCrossesTheWireOnce(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		const saves, size = 20, 4096
		a, b := l.Pair()
		a.Run("wait")
		b.Run("wait")
		before := b.Received()
		for i := range saves {
			text := string(lab.RandomBytes(uint64(i), size))
			a.Write("f", text)
			b.WaitFile("f", text)
		}
		each := (b.Received() - before) / saves
		l.Logf("a save of %d bytes cost %d", size, each)
		if each >= 2*size {
			l.Errorf("a save of %d bytes cost %d", size, each)
		}
	})
}
