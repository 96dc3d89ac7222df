package daemon

import (
	"os"
	"path/filepath"
	"testing"

	"longdrawer/cmd/longdrawer/state"
)

func TestPathsAsTyped(t *testing.T) {
	home := RealPath(t.TempDir())
	dir, drawer := state.Dir(home), filepath.Join(home, "drawer")
	for _, err := range []error{
		os.MkdirAll(drawer+"/docs", 0o755), os.Symlink(drawer, home+"/link"), os.Symlink("/etc", drawer+"/out"),
		dir.RecordMounts(state.Mounts{Drawer: drawer}),
	} {
		if err != nil {
			t.Fatal(err)
		}
	}
	for _, c := range []struct{ in, typed, want string }{
		{drawer + "/docs", "gone.txt", "docs/gone.txt"},
		{drawer + "/docs", "..", ""},
		{home, "drawer/docs/", "docs"},
		{home, "docs/f", "docs/f"},
		{home, "link", ""},
		{home + "/link", ".", ""},
		{home + "/link/docs", "f", "docs/f"},
		{"/", home + "/link/gone/too", "gone/too"},
		{drawer, "out", "out"},
	} {
		t.Chdir(c.in)
		if got, err := DrawerPath(dir, c.typed); err != nil || got != c.want {
			t.Errorf("%s in %s: %q, %v", c.typed, c.in, got, err)
		}
	}
	for _, outside := range []string{"/etc", drawer + "-blobs/x", "../../x"} {
		if got, err := DrawerPath(dir, outside); err == nil {
			t.Errorf("%s is taken for %q", outside, got)
		}
	}
}
