package history_test

import (
	"path/filepath"
	"testing"

	"longdrawer/integration/lab"
)

// image copies an unmounted machine's state folder, as a backup or a disk image does.
func image(l *lab.Lab, m *lab.Machine) (restore func(onto *lab.Machine)) {
	saved := filepath.Join(l.Dir, "image")
	m.Unmount()
	m.Sh(`cp -a --sparse=always "$1" "$2"`, m.State, saved)
	m.Mount()
	return func(onto *lab.Machine) {
		onto.Sh(`rm -rf "$2"; cp -a --sparse=always "$1" "$2"`, saved, onto.State)
		onto.Mount(onto.Drawer)
	}
}

func TestARestoredBackupCatchesUpOnItsOwnChain(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b := l.Pair()
		a.Write("edited", "old")
		a.Write("deleted", "old")
		restore := image(l, a)
		a.Write("edited", "new")
		a.Remove("deleted")
		big := string(lab.RandomBytes(1, 1<<20))
		a.Write("added", big)
		settle(l, a, b)
		a.Unmount()

		restore(a)
		l.Converge(a, b)
		a.Write("edited", "newest")
		settle(l, a, b)
		expectContents(l, a, "", "added="+big, "edited=newest")
		if warns(a, "fork") || warns(b, "fork") {
			l.Errorf("a fork is reported:\n%s", b.Run("status"))
		}
		a.Refused("no other machine", "new-identity")
	})
}

func TestALostDatabaseComesBackWithWhatWasSavedMeanwhile(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b := l.Pair()
		a.Write("before", "1")
		settle(l, a, b)
		a.Unmount()
		a.Sh(`rm -r "$(dirname "$(find "$1" -name MANIFEST)")"`, a.State)
		l.Isolate(a)
		a.Mount().Write("meanwhile", "2")
		l.Heal()
		a.WaitFile("before", "1")
		settle(l, a, b)
		expectContents(l, b, "", "before=1", "meanwhile=2")
		if warns(a, "fork") || warns(b, "fork") {
			l.Errorf("a fork is reported:\n%s", b.Run("status"))
		}
	})
}

func TestACloneIsNoticedAndKeepsItsChanges(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		b, a, c := l.Trio()
		a.Write("shared", "start")
		settle(l, a, b, c)
		name := a.Status().Name
		clone := l.Machine("clone")

		// b learns the original's side and c the clone's.
		for _, left := range []*lab.Machine{a, b} {
			l.Cut(left, c)
			l.Cut(left, clone)
		}
		image(l, a)(clone)
		a.Write("shared", "original")
		b.WaitFile("shared", "original")
		a.Write("by original", "1")
		clone.Write("shared", "clone")
		clone.Write("dir/by clone", "2")
		b.WaitFile("by original", "1")
		c.WaitFile("dir/by clone", "2")

		l.Heal()
		for _, m := range []*lab.Machine{b, c, clone} {
			l.Contains(waitWarning(l, m, "fork"), name, "longdrawer new-identity")
		}
		if b.Exists("dir") || c.Exists("by original") {
			l.Fatalf("the two histories were merged: %q and %q", b.List(""), c.List(""))
		}

		renamed := clone.Run("new-identity")
		if renamed == name || clone.Status().Name != renamed {
			l.Fatalf("the clone is now %q", renamed)
		}
		all := []*lab.Machine{a, b, c, clone}
		for _, m := range all {
			l.Until(m.Name+" no longer reports a fork", func() bool { return !warns(m, "fork") })
		}
		settle(l, all...)
		conflict := conflictsOf(c)["shared"]
		expectContents(l, c, "", "by original=1", "dir/", "dir/by clone=2", "shared=clone", conflict.Copy.Path+"=original")
		if conflict.Winner.Machine != renamed || conflict.Copy.Machine != name {
			l.Errorf("conflict: %+v", conflict)
		}
	})
}
