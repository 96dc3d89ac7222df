package blobs_test

import (
	"errors"
	"os"
	"runtime"
	"strings"
	"testing"
	"time"

	"longdrawer/integration/lab"
)

func TestRevokeEvictsEverywhere(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		founder, seeder, other := l.Trio()
		app, tool := newBlob(l, "app", 1, 4*mib).addOn(seeder), newBlob(l, "tool", 2, 4*mib).addOn(seeder)
		tool.waitListed(founder, other)
		other.Run("blob", "pin", "app")
		l.Must(tool.readWhole(other))
		held, err := os.Open(app.byName(other))
		l.Must(err)
		defer held.Close()
		l.Must(app.peekIn(held, 0))

		other.Refused("only the machine that added a blob, or the fleet's founder", "blob", "revoke", "app")
		seeder.Run("blob", "revoke", "app")
		founder.Run("blob", "revoke", tool.sum)
		app.waitGone(founder, seeder, other)
		tool.waitGone(founder, seeder, other)
		l.Until("the kernel forgets the pages", func() bool { return app.peekIn(held, 0) != nil })
		waitPackedUnder(l, seeder, mib)
		waitPackedUnder(l, other, mib)

		app.addOn(seeder).waitListed(other)
		l.Must(app.readWhole(other))
	})
}

func TestExpiryEvictsAllButPins(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b := l.Pair()
		kept := newBlob(l, "kept", 1, 4*mib).addOn(a, "--retain", "1h")
		lapsed := newBlob(l, "lapsed", 2, 4*mib).addOn(a, "--retain", "1h", "--target", "b")
		lapsed.waitState(a, b, "complete", "")
		b.Run("blob", "pin", "kept")

		for _, m := range []*lab.Machine{a, b} {
			m.SkewClock(2 * time.Hour).Restart()
		}
		lapsed.waitGone(a, b)
		kept.waitGone(a)
		waitPackedUnder(l, a, mib)
		waitPackedUnder(l, b, 5*mib)
		a.Refused("has expired", "blob", "pin", "kept")
		l.Must(kept.readWhole(b))

		b.Run("blob", "unpin", "kept")
		kept.waitGone(b)
		waitPackedUnder(l, b, mib)
	})
}

func TestTheCacheIsBoundedAndTakesNothingElse(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a := l.Machine("a").Mount()
		b := l.Machine("b").Configure("cache_size: 2MiB").Mount().Join(a)
		pinned, seeded := newBlob(l, "pinned", 1, 3*mib).addOn(a), newBlob(l, "seeded", 2, 3*mib).addOn(b)
		lazy := newBlob(l, "lazy", 3, 24*mib).addOn(a)
		// The drawer shares its chunks with the start of the lazy blob, which is what the cache evicts first.
		shared := string(lab.RandomBytes(3, 3*mib))
		lazy.waitListed(b)
		b.Run("blob", "pin", "pinned")
		l.Must(lazy.peek(b, 0))
		b.Write("shared", shared)

		held, err := os.Open(lazy.byName(b))
		l.Must(err)
		l.Must(lazy.readWhole(b))
		waitPackedUnder(l, b, (3+3+3+2+1)*mib)
		l.Must(held.Close())

		a.Unmount()
		b.Run("gc")
		b.Restart()
		l.Must(errors.Join(pinned.readWhole(b), seeded.readWhole(b)))
		if b.Read("shared") != shared {
			l.Error("the drawer's file changed")
		}
	})
}

func TestTargetsFetchWholeOrSayWhyNot(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		machines := l.Fleet("builder", "web-1", "db")
		builder, web, db := machines[0], machines[1], machines[2]
		full := l.Machine("web-2").Configure("min_free: 900TiB").Mount().Join(builder)
		app := newBlob(l, "app", 1, 4*mib).addOn(builder, "--target", "web-*", "--target", "os=plan9")
		app.waitState(db, web, "complete", "")
		app.waitState(db, full, "skipped", "not enough disk")
		full.WaitOutput("The blob app is skipped", "status")
		if e := app.entry(db); e.Here != 0 || len(e.Machines) != 3 {
			l.Errorf("a machine that is no target lists %+v", e)
		}
		if out := builder.Run("blob", "ls"); !strings.Contains(out, "web-1") {
			l.Errorf("blob ls:\n%s", out)
		}
		newBlob(l, "tool", 2, mib).addOn(web, "--target", "arch="+runtime.GOARCH).waitState(web, db, "complete", "")

		builder.Kill()
		l.Eventually("a reader finds the other holder", func() error { return app.readWhole(db) })
	})
}

func TestAGateStopsFetchingAndLosesNothing(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b := l.Pair()
		old := newBlob(l, "old", 1, mib).addOn(a, "--target", "b")
		old.waitState(a, b, "complete", "")
		a.Run("gate", "blobs", "--", "-b", "*")
		app := newBlob(l, "app", 2, mib).addOn(a, "--target", "b")
		app.waitState(b, b, "skipped", "gated out")
		if app.peek(b, 0) == nil {
			l.Error("a gated machine fetched")
		}
		b.Refused("gated out", "blob", "add", app.source)
		l.Must(old.readWhole(b))

		a.Run("gate", "blobs", "*")
		app.waitState(a, b, "complete", "")
	})
}
