//go:build pjdfstest

package programs_test

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"longdrawer/integration/lab"
)

// TestPjdfstest runs the suite in the folder that PJDFSTEST names, which must be built.
func TestPjdfstest(t *testing.T) {
	suite := os.Getenv("PJDFSTEST")
	if _, err := os.Stat(filepath.Join(suite, "pjdfstest")); err != nil {
		t.Fatalf("set PJDFSTEST to the absolute path of a built copy of pjdfstest: %v", err)
	}
	lab.Run(t, func(l *lab.Lab) {
		l.NeedRoot()
		l.Timeout(time.Hour)
		a := l.Machine("a").Mount()
		a.Unmount()
		a.Sh(`ln -s "$1" mount.longdrawer; ./mount.longdrawer "$2" "$3" -o allow_other; chmod 755 .`, l.Binary(), a.State, a.Drawer)
		b := l.Machine("b").Mount().Join(a)
		// The suite runs 29 of its checks, on ctime after a rename, only on filesystems that it knows by name.
		a.Sh(`cp -a "$1" suite; echo fs=EXT4 >>suite/tests/conf`, suite)
		result := a.TrySh(`cd longdrawer; prove -j 4 -r ~/suite/tests`)
		l.Log(result.Output())
		if !result.OK() {
			l.Error("pjdfstest failed")
		}
		deliver(a, b)
		l.Converge(a, b)
	})
}
