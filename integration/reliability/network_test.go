package reliability_test

import (
	"syscall"
	"testing"

	"longdrawer/integration/lab"
)

func TestPeerFrozenMidTransfer(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b := l.Pair()
		a.Shape(2)
		sum := l.WriteRandom(a.Path("video"), 1, 32<<20)
		l.Until("b to list the file", func() bool { return b.Exists("video") })
		a.Freeze()

		reading := b.Start(`echo started; exec tail -c 4096 "$1"`, b.Path("video"))
		l.Until("the read to start", func() bool { return reading.Output() != "" })
		b.Sh(`df "$1" "$2"; ls -lR "$1" "$2"; echo local >"$1/note"; longdrawer status`, b.Drawer, b.Blobs)
		reading.Signal(syscall.SIGINT)
		if result := reading.Wait(); result.OK() {
			l.Fatal("read what no one could send")
		}

		a.Shape(0)
		a.Thaw()
		l.Converge(a, b)
		l.WantSum(b.Path("video"), sum)
	})
}

func TestLossAndPartitions(t *testing.T) { badNetwork(t, 1) }

// badNetwork cuts a lossy link in the middle of a transfer, with changes on both sides.
func badNetwork(t *testing.T, rounds int) {
	lab.Run(t, func(l *lab.Lab) {
		a, b := l.Pair()
		for round := range uint64(rounds) {
			l.Lose(a, b, 3)
			before := b.Received()
			l.WriteRandom(a.Path("large"), round, 8<<20)
			l.Until("the transfer to begin", func() bool { return b.Received()-before > 100<<10 })
			l.Cut(a, b)
			l.WriteRandom(a.Path("from-a"), round, 1000)
			l.WriteRandom(b.Path("from-b"), round, 1000)
			b.Sh(`df "$1"; ls -l "$1"`, b.Drawer)
			l.Heal()
			l.Lose(a, b, 3)
			a.Run("wait")
			b.Run("wait")
			l.Heal()
			l.Converge(a, b)
		}
	})
}
