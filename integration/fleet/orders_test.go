package fleet_test

import (
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"longdrawer/integration/lab"
)

func TestExpel(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		fleet := l.Fleet("founder", "stolen")
		founder, stolen := fleet[0], fleet[1]
		early := l.Machine("early").Mount().Join(stolen)
		stolen.Write("before", "kept")
		founder.WaitFile("before", "kept")
		early.Refused("only the founder", "expel", "stolen")
		founder.Refused("no such machine", "expel", "nobody")

		// early hears of the thief's work before it hears of the expulsion.
		founder.Unmount()
		founder.Run("expel", "stolen")
		stolen.Remove("before")
		stolen.Write("after", "refused")
		late := l.Machine("late").Mount().Join(stolen)
		late.Write("by-late", "refused")
		early.WaitFile("after", "refused")
		early.WaitFile("by-late", "refused")
		early.WaitGone("before")

		founder.Mount()
		early.WaitGone("after")
		early.WaitGone("by-late")
		early.WaitFile("before", "kept")
		waitState(l, early, stolen, "")
		waitState(l, early, late, "")
		waitWarning(l, stolen, "expelled", "has been expelled")
		waitWarning(l, late, "stranger", "refused as a stranger")

		syncBothWays(founder, early, "private")
		l.Converge(founder, early)
		if stolen.Exists("private-founder") || late.Exists("private-founder") {
			l.Error("a file written after the expulsion got out")
		}
		stolen.Refused("expelled", "join", founder.Run("invite"))
		if log := early.Run("log", "--fleet"); !strings.Contains(log, "expelled") || strings.Contains(log, "late-") {
			l.Errorf("the fleet's log:\n%s", log)
		}

		late.Join(early)
		founder.WaitFile("by-late", "refused")
	})
}

func TestTheRecoveryKeyReplacesAStolenFounder(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		founder, heir, other := l.Trio()
		key := founder.Run("recovery-key")
		waitState(l, heir, other, "linked")
		heir.Unmount()

		// The thief moves first.
		founder.Run("expel", heir.Name)
		waitState(l, other, heir, "")
		founder.Unmount()
		heir.Sh(`echo "$1" | longdrawer recovery-key --claim`, key)
		heir.Run("expel", founder.Name)

		heir.Mount()
		waitState(l, other, founder, "")
		syncBothWays(heir, other, "file")
		founder.Mount()
		waitWarning(l, founder, "expelled", "has been expelled")
	})
}

func TestGates(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		fleet := l.Fleet("founder", "desk", "rasp1")
		founder, desk, rasp := fleet[0], fleet[1], fleet[2]
		founder.Write("before", "kept")
		rasp.WaitFile("before", "kept")

		desk.Refused("only the founder", "gate", "drawer", "desk")
		founder.Refused("put -- before", "gate", "drawer", "-rasp1", "*")
		founder.Refused("every machine", "gate", "drawer", "--", "-rasp1")
		founder.Refused("bad pattern", "gate", "drawer", "a b")
		founder.Run("gate", "drawer", "--", "-rasp1", "*")
		waitWarning(l, rasp, "gated", "gated out of the drawer")
		l.Until("desk has the gate", func() bool { return slices.Equal(peerOf(desk, rasp).GatedOut, []string{"drawer"}) })

		rasp.Write("by-rasp", "waits")
		founder.Write("during", "waits")
		desk.WaitFile("during", "waits")

		// Blobs still reach it, which also shows that it has had the time to get the file.
		founder.Sh(`echo image >disk.img && longdrawer blob add disk.img`)
		l.Eventually("the blob is readable", func() error {
			return rasp.TrySh(`grep image "$1"`, filepath.Join(rasp.Blobs, "by-name/disk.img")).Err()
		})
		if rasp.Exists("during") || founder.Exists("by-rasp") || rasp.Read("before") != "kept" {
			l.Errorf("rasp1 has %q, and the founder %q", rasp.List("."), founder.List("."))
		}

		founder.Run("gate", "drawer", "*")
		rasp.WaitFile("during", "waits")
		desk.WaitFile("by-rasp", "waits")
	})
}
