package basics_test

import (
	"errors"
	"os"
	"regexp"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"longdrawer/integration/lab"
)

func TestFirstMountNeedsNoConfigAndNoNetwork(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		m := l.Machine("alone", lab.Offline()).Mount()
		m.Write("f", "kept")
		m.Sh(`ls longdrawer-blobs/by-name longdrawer-blobs/by-hash; longdrawer status; longdrawer peers; longdrawer version`)
		var space unix.Statfs_t
		l.Must(unix.Statfs(m.Drawer, &space))
		if space.Bavail == 0 || space.Bavail > space.Blocks || space.Namelen != 255 {
			l.Errorf("statfs gave %+v", space)
		}
		if mode := m.Sh(`stat -c %a .longdrawer`); mode != "700" {
			l.Errorf("the state folder has mode %s", mode)
		}
		m.Unmount()
		if lab.IsMounted(m.Drawer) || lab.IsMounted(m.Blobs) || m.Exists("f") {
			l.Fatal("unmount left something behind")
		}
		if got := m.Mount().Read("f"); got != "kept" {
			l.Fatalf("after a remount, f holds %q", got)
		}
	})
}

func TestOrdinaryUsersSync(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a := l.Machine("a", lab.AsUser("ann")).Mount()
		b := l.Machine("b", lab.AsUser("bob")).Mount().Join(a)
		a.Sh(`echo hello >longdrawer/f; longdrawer wait --timeout 90s`)
		if got := b.Sh(`cat longdrawer/f; stat -c %U longdrawer/f`); got != "hello\nbob" {
			l.Fatalf("bob sees %q", got)
		}
		b.Kill()
		b.Mount().Sh(`rm longdrawer/f; longdrawer wait --timeout 90s`)
		a.Sh(`test ! -e longdrawer/f`)
		a.Unmount()
	})
}

func TestClosedFileSurvivesAKill(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		m := l.Machine("a").Mount()
		large := string(lab.RandomBytes(1, 3<<20))
		m.Write("large", large)
		m.Write("small", "accepted")
		m.Kill()
		if _, err := os.Stat(m.Path("unseen")); !errors.Is(err, unix.ENOTCONN) {
			l.Fatalf("want a dead mount, got %v", err)
		}
		m.Mount()
		if m.Read("small") != "accepted" || m.Read("large") != large {
			l.Fatal("a closed file changed")
		}
	})
}

func TestSyncedFileSurvivesAPowerCut(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		m := l.Machine("a").UseDisk(1 << 30).Mount()
		large := string(lab.RandomBytes(1, 3<<20))
		m.Write("large", large)
		m.Write("small", "accepted")
		m.Sh(`sync longdrawer/large longdrawer/small`)
		m.PowerCut()
		m.Mount()
		if m.Read("small") != "accepted" || m.Read("large") != large {
			l.Fatal("a synced file changed")
		}
	})
}

func TestMissingFUSEIsExplained(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		l.Overlay("/usr/bin")
		m := l.Machine("a", lab.AsUser("ann"))
		l.Must(os.Remove("/usr/bin/fusermount3"))
		l.Must(os.RemoveAll("/usr/bin/fusermount"))
		m.Refused("fuse3", "mount")
	})
}

func TestDemo(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		script, err := os.ReadFile("../demo.sh")
		l.Must(err)
		m := l.Machine("a", lab.AsUser("ann"))
		out := m.Sh(string(script), l.Binary())
		if !strings.Contains(out, "Hello from the laptop.") {
			l.Errorf("the demo printed:\n%s", out)
		}
		folder := regexp.MustCompile(`/\S*longdrawer-demo\.\w+`).FindString(out)
		if _, err := os.Stat(folder); folder == "" || err == nil || m.PID() != 0 {
			l.Errorf("the demo left a daemon, or its folder %q", folder)
		}
	})
}
