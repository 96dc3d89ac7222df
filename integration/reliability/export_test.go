package reliability_test

import (
	"os"
	"path/filepath"
	"testing"

	"longdrawer/integration/lab"
)

func TestExportNeedsNoDaemonAndStaysInItsFolder(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a := l.Machine("a", lab.Offline()).Mount()
		outside := filepath.Join(a.Home, "outside")
		l.Must(os.Mkdir(outside, 0o755))
		l.WriteRandom(a.Path("large"), 1, 3<<20)
		a.Sh(`cd "$1"; mkdir -p d/empty; echo text >d/f; : >d/none; echo odd >$'\xff\n'; truncate -s 5M sparse
			setfattr -n user.star -v 5 d/f; chmod 400 d/f; chmod 500 d; touch -d 2001-02-03 large
			ln -s "$2" absolute; ln -s ../outside relative; ln -s nowhere dangling; mkfifo pipe`, a.Drawer, outside)
		want, err := lab.ReadTree(a.Drawer)
		l.Must(err)
		a.Refused("inside", "export", a.Path("d/copy"))
		a.Run("export", "mounted")
		a.Unmount()
		a.Run("export", "unmounted")
		for _, dir := range []string{"mounted", "unmounted"} {
			got, err := lab.ReadTree(filepath.Join(a.Home, dir))
			l.Must(err)
			l.Must(want.Diff(got))
		}

		a.Sh(`mkdir used; ln -s "$1" used/d`, outside)
		a.Refused("not empty", "export", "used")
		if entries, err := os.ReadDir(outside); err != nil || len(entries) > 0 {
			l.Fatalf("wrote outside: %v %v", entries, err)
		}

		spoil(l, a, lab.RandomBytes(1, 32))
		a.Refused("large", "export", "partial")
		a.Sh(`test ! -e partial/large && test -s partial/d/f`)
	})
}
