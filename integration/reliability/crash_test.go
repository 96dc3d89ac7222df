package reliability_test

import (
	"math/rand/v2"
	"sync/atomic"
	"testing"
	"time"

	"longdrawer/integration/lab"
)

func TestKills(t *testing.T)     { kills(t, 4) }
func TestPowerCuts(t *testing.T) { powerCuts(t, 3) }

// noHistory makes each collection erase all that it can.
const noHistory = "history: 0\n"

func kills(t *testing.T, rounds int) {
	lab.Run(t, func(l *lab.Lab) {
		a := l.Machine("a").Configure(noHistory).Mount()
		b := l.Machine("b").Configure(noHistory).Mount().Join(a)
		crashes(l, rounds, a, b, false)
	})
}

func powerCuts(t *testing.T, rounds int) {
	lab.Run(t, func(l *lab.Lab) {
		a := l.Machine("a").UseDisk(1 << 30).Configure(noHistory).Mount()
		b := l.Machine("b").UseDisk(1 << 30).Configure(noHistory).Mount().Join(a)
		crashes(l, rounds, a, b, true)
	})
}

// crashes has both machines write, sync and collect, and stops one of them at a random moment, over and over.
func crashes(l *lab.Lab, rounds int, a, b *lab.Machine, power bool) {
	l.Timeout(5*time.Minute + time.Duration(rounds)*10*time.Second)
	seed := rand.Uint64()
	l.Logf("seed %d", seed)
	rng := rand.New(rand.NewPCG(seed, 1))
	machines := []*lab.Machine{a, b}
	loads := []*workload{newWorkload(l, a, seed, power), newWorkload(l, b, seed+1, power)}
	for round := range rounds {
		victim, survivor := machines[round%2], 1-round%2
		collecting := victim.Start("while longdrawer gc; do :; done")
		var stop atomic.Bool
		ended := []chan error{make(chan error, 1), make(chan error, 1)}
		for i, load := range loads {
			go func() { ended[i] <- load.run(&stop) }()
		}
		load := loads[1-survivor]
		target := load.saves.Load() + 1 + rng.Int64N(30)
		l.Until("some saves", func() bool { return load.saves.Load() >= target || len(ended[1-survivor]) > 0 })
		if len(ended[1-survivor]) > 0 {
			l.Fatalf("round %d: before the crash: %v", round, <-ended[1-survivor])
		}
		if power {
			collecting.Kill() // the daemon goes on with it for a moment, and no command may open the store meanwhile
			victim.PowerCut()
		} else {
			victim.Kill()
			collecting.Kill()
		}
		stop.Store(true)
		l.Logf("round %d ended %s with: %v", round, victim.Name, <-ended[1-survivor])
		l.Must(<-ended[survivor])
		victim.Mount()
		if err := load.verify(); err != nil {
			l.Fatalf("round %d on %s: %v", round, victim.Name, err)
		}
	}
	l.Converge(a, b)
	for i, m := range machines {
		l.Must(loads[i].verify())
		m.Run("wait")
		m.Run("check")
		if found := warning(m, "fork"); found != "" {
			l.Fatal(found)
		}
	}
	l.Logf("%d crashes in %d operations", rounds, loads[0].saves.Load()+loads[1].saves.Load())
}
