//go:build soak

package rendezvous_test

import (
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"longdrawer/integration/lab"
)

func TestSoakTheGoSourceThroughAStick(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		l.Timeout(30 * time.Minute)
		goroot, err := exec.Command("go", "env", "GOROOT").Output()
		l.Must(err)
		a, b := apart(l)
		stick := folder(l, "stick")
		a.Sh(`cp -a "$1" "$2"`, filepath.Join(strings.TrimSpace(string(goroot)), "src"), a.Drawer)
		l.Log(a.Run("sync", stick))
		l.Log(a.Sh(`find "$1" -type f | wc -l`, a.Drawer), "files made", a.Sh(`find "$1" -type f | wc -l`, stick), "objects")
		l.Log(b.Mount().Run("sync", stick))
		l.Must(lab.SameTrees(a.Drawer, b.Drawer))
		l.Logf("peak memory: %d and %d MiB", a.Usage().Peak>>20, b.Usage().Peak>>20)
	})
}
