package mounting_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"longdrawer/integration/lab"
)

// withHelpers installs both helpers, and returns root's machine and a folder that only root may write to.
func withHelpers(l *lab.Lab) (root *lab.Machine, point string) {
	l.NeedRoot()
	sbin, err := filepath.EvalSymlinks("/sbin")
	l.Must(err)
	l.Overlay(sbin)
	for _, name := range []string{"mount.longdrawer", "mount.fuse.longdrawer"} {
		_ = os.Remove(filepath.Join(sbin, name)) // in the overlay, if the package is installed
		l.Must(os.Symlink(l.Binary(), filepath.Join(sbin, name)))
	}
	point = filepath.Join(l.Dir, "point")
	l.Must(os.Mkdir(point, 0o755))
	return l.Machine("host", lab.Offline()), point
}

func TestMountByType(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		root, point := withHelpers(l)
		root.Sh(`env -i /bin/mount -f -t fuse.longdrawer "$1" "$2"; test ! -e "$1"`, root.State, point)
		l.Contains(root.TrySh(`mount -t longdrawer -o nonsense "$1" "$2"`, root.State, point).Stderr, `unknown option "nonsense"`)

		root.Sh(`echo stray >"$1/stray"`, point)
		root.Sh(`env -i /bin/mount -t longdrawer -o name=nas,suid,dev,noexec "$1" "$2"; echo text >"$2/f"`, root.State, point)
		l.Contains(root.Sh(`findmnt -no FSTYPE,SOURCE,OPTIONS "$1"`, point), "fuse.longdrawer "+root.State, "nosuid,nodev,noexec")
		l.Contains(root.Run("status"), "nas-", "hides files", "--adopt")

		blobs := filepath.Join(l.Dir, "blobs")
		root.Sh(`umount "$2"; mount -t fuse.longdrawer -o "ro,blobs=$3" "$1" "$2"; test -d "$3/by-hash"`, root.State, point, blobs)
		l.Contains(root.Sh(`cat "$1/f"`, point), "text")
		l.Contains(root.TrySh(`touch "$1/g"`, point).Stderr, "Read-only")

		root.Sh(`umount "$1"`, point)
		waitStopped(l, root, point, point+"-blobs", blobs)
		l.Contains(root.Sh(`cat "$1/stray"`, point), "stray")
	})
}

func TestFstabMountsForAUser(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		root, point := withHelpers(l)
		ann, bob := root.AddUser("ann"), root.AddUser("bob")
		fstab := filepath.Join(l.Dir, "fstab")
		l.Must(os.WriteFile(fstab, fmt.Appendf(nil, "%s %s longdrawer setuid=ann,nofail,_netdev,noatime 0 0\n", ann.State, point), 0o644))
		root.Sh(`mount -a -T "$1"; mount -a -T "$1"; mount -T "$1" "$2" || true`, fstab, point)
		if got := root.Sh(`grep -c " $1 " /proc/self/mountinfo`, point); got != "1" {
			l.Fatalf("mounted %s times", got)
		}
		ann.Sh(`echo text >"$1/f"; test -d "$1-blobs/by-name"; longdrawer status`, point)
		l.Contains(bob.TrySh(`cat "$1/f"`, point).Stderr, "Permission denied")
		uid := fmt.Sprint(ann.UID)
		l.Contains(root.Sh(`grep -e ^Uid -e ^CapEff /proc/$1/status | xargs`, fmt.Sprint(ann.PID())),
			"Uid:"+strings.Repeat(" "+uid, 4), "CapEff: 0000000000000000")
		if foreign := root.Sh(`find "$1" ! -user ann`, ann.State); foreign != "" {
			l.Errorf("root made %s", foreign)
		}

		// With no setuid= the state folder's owner is used.
		root.Sh(`umount "$2"; mount -t longdrawer -o allow_other "$1" "$2"`, ann.State, point)
		l.Contains(bob.Sh(`stat -c %U "$1/f"; cat "$1/f"`, point), "ann", "text")
		l.Contains(bob.TrySh(`echo mine >"$1/f"`, point).Stderr, "Permission denied")

		// This is what autofs gets, whose daemon must be able to look at a mount to expire it.
		root.Sh(`umount "$2"; mount -t longdrawer -o allow_root "$1" "$2"; grep text "$2/f"`, ann.State, point)
		ann.Sh(`chmod 777 "$1"; grep text "$1/f"; ls "$1-blobs/by-name"`, point)
		for _, probe := range []string{`stat "$1/f"`, `cat "$1/f"`, `ls "$1"`, `touch "$1/g"`, `ls "$1-blobs"`} {
			l.Contains(bob.TrySh(probe, point).Stderr, "Permission denied")
		}

		for range 2 { // root can see that the first mount is dead, being allowed in, but not the second
			ann.Kill()
			root.Sh(`mount -t longdrawer "$1" "$2"`, ann.State, point)
		}
		ann.Sh(`grep text "$1/f"; longdrawer unmount`, point)
		waitStopped(l, ann, point, point+"-blobs")
	})
}

func TestAFailedMountLeavesNothingBehind(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		root, point := withHelpers(l)
		ann := root.AddUser("ann").Configure("nonsense: 1\n")
		try := func(options string, code int, want string) {
			l.Helper()
			r := root.TrySh(`mount -t longdrawer -o "$3" "$1" "$2"`, ann.State, point, options)
			if l.Contains(r.Stderr, want); r.Code != code {
				l.Errorf("exit code %d, want %d", r.Code, code)
			}
			waitStopped(l, ann, point, point+"-blobs", root.Home)
		}
		try("setuid=nobody-at-all", 1, "/etc/passwd has no")
		try("setuid=ann", 32, "config.yaml:1")

		link := filepath.Join(ann.Home, "link")
		ann.Configure("").Sh(`ln -s "$1" "$2"`, root.Home, link)
		try("blobs="+link, 32, "is a symlink")
	})
}
