package history_test

import (
	"os"
	"testing"
	"time"

	"longdrawer/integration/lab"
)

func TestWildClocks(t *testing.T) {
	skews := map[string]time.Duration{"ten years ahead": 10 * 365 * 24 * time.Hour, "at 1970": -time.Since(time.Unix(60, 0))}
	for name, skew := range skews {
		t.Run(name, func(t *testing.T) {
			lab.Run(t, func(l *lab.Lab) { wildClock(l, skew) })
		})
	}
}

func wildClock(l *lab.Lab, skew time.Duration) {
	a := l.Machine("a").Mount()
	wild := l.Machine("wild").SkewClock(skew).Mount().Join(a)
	b := l.Machine("b").Mount().Join(wild)

	// Whoever acts on what it has seen has the last word.
	a.Write("dir/f", "start")
	dir := "dir"
	for i, m := range []*lab.Machine{wild, a, wild, b} {
		l.Converge(a, b, wild)
		m.Write(dir+"/f", dir)
		l.Must(os.Chmod(m.Path(dir+"/f"), os.FileMode(0o600+i)))
		l.Must(os.Chmod(m.Path(dir), os.FileMode(0o700+i)))
		m.Rename(dir, dir+"+")
		dir += "+"
	}
	settle(l, a, b, wild)
	expectContents(l, a, "", "dir++++/", "dir++++/f=dir+++")
	if modes := a.Sh(`stat -c %a "$1" "$1"/f`, a.Path(dir)); modes != "703\n603" {
		l.Errorf("modes %q", modes)
	}

	// Had a's clock been dragged, its earlier edit would beat b's later one.
	l.Isolate(b)
	wild.Write("bait", "x")
	a.WaitFile("bait", "x")
	create(l, a, "race", "earlier")
	b.Write("race", "later")
	l.Heal()
	settle(l, a, b, wild)
	if got := wild.Read("race"); got != "later" {
		l.Errorf("the name went to the %s edit", got)
	}
	l.Contains(waitWarning(l, a, "skewed-clock"), wild.Status().Name)

	// What the wild machine deletes is in the trash for as long as anything else.
	wild.Remove("bait")
	a.WaitGone("bait")
	a.Run("gc")
	a.Run("restore", "bait")
	wild.WaitFile("bait", "x")
}
