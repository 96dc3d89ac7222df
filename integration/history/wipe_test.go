package history_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"longdrawer/integration/lab"
	"longdrawer/store/history"
)

func fill(m *lab.Machine) {
	for i := range 30 {
		m.Write(fmt.Sprintf("project%d/sub/file%d", i%3, i), fmt.Sprint("content ", i))
	}
	m.Write("notes.txt", "notes")
	m.Write(".profile", "a dot entry")
}

func TestClearingTheDrawerDoesNotWipeTheFleet(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b := l.Pair()
		fill(a)
		settle(l, a, b)
		before := contents(l, b, "")

		start := time.Now()
		a.Sh(`rm -rf "$1"/*`, a.Drawer)
		steady := time.Since(start) < time.Second // removals are held back only across pauses shorter than that
		l.Contains(waitWarning(l, a, "wipe-guard"), "wipe_guard")
		l.Contains(a.Logs(), "wipe_guard")
		settle(l, a, b)
		expectContents(l, a, "", before...)
		// If rm stalls early on, its first few removals pass for single deletes, and are put back.
		vanished := slices.DeleteFunc(logOf(b, "."), func(c history.Change) bool { return c.Action != history.Deleted || c.Dir })
		if steady && len(vanished) >= 10 {
			l.Errorf("the peer saw files vanish:\n%s", b.Run("log"))
		}

		a.Remove("notes.txt")
		b.WaitGone("notes.txt")
		a.Sh(`rm -rf "$1"`, a.Path("project0"))
		b.WaitGone("project0")
		create(l, a, "between", "a save ends a run of removals")
		a.Sh(`rm -rf "$1"/*; longdrawer unmount`, a.Drawer) // leaving at once does not get round the guard
		a.Mount()
		a.WaitFile("project1/sub/file1", "content 1")
		settle(l, a, b)
		if got := b.List(""); !slices.Contains(got, "project2") || slices.Contains(got, "project0") {
			l.Errorf("the peer has %q", got)
		}
	})
}

func TestAKillDuringAWipeLosesNothing(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b := l.Pair()
		fill(a)
		settle(l, a, b)
		before := contents(l, b, "")
		a.Sh(`rm -rf "$1"/*`, a.Drawer)
		a.Kill()
		a.Mount()
		a.WaitFile("project2/sub/file29", "content 29")
		settle(l, a, b)
		expectContents(l, b, "", before...)
	})
}

func TestTheDrawerCanReallyBeEmptied(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a := l.Machine("a").Configure("wipe_guard: false").Mount()
		b := l.Machine("b").Mount().Join(a)
		fill(a)
		settle(l, a, b)
		a.Sh(`rm -rf "$1"/*`, a.Drawer)
		settle(l, a, b)
		expectContents(l, b, "", ".profile=a dot entry")

		l.Contains(b.Run("restore", b.Drawer), "Restored 31 files")
		a.WaitFile("project2/sub/file29", "content 29")
	})
}
