package rendezvous_test

import (
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"

	"longdrawer/cmd/longdrawer/status"
	"longdrawer/integration/lab"
)

func TestTwoLaptopsAndAStick(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b := apart(l)
		stick := folder(l, "stick")
		fill(l, a)
		l.Contains(a.Run("sync", stick), "sent")
		if a.Status().Safe {
			l.Fatal("a stick is not another machine")
		}

		b.Run("sync", stick) // unmounted
		b.Mount()
		l.Must(lab.SameTrees(a.Drawer, b.Drawer))
		b.Write("d/one", "changed by b")
		b.Remove("run")
		b.Sh(`cd "$1" && longdrawer sync .`, stick)
		a.Run("sync", stick)
		l.Must(lab.SameTrees(a.Drawer, b.Drawer))
		if r := a.Status(); !r.Safe || !r.Complete {
			l.Fatalf("b's word did not come back: %+v", r)
		}
		l.Contains(a.Run("sync", stick), "received nothing, sent nothing")

		a.Sh(`rm -r "$1"/*`, stick)
		a.Write("later", "after the stick was wiped")
		a.Run("sync", stick)
		b.Run("sync", stick)
		l.Must(lab.SameTrees(a.Drawer, b.Drawer))
		l.Contains(b.Read("d/one"), "changed by b")
	})
}

func TestWatchingAndTheConfiguredRendezvous(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b := apart(l)
		share := folder(l, "share")
		unplugged := filepath.Join(l.Dir, "unplugged")
		a.Write("first", "from a")
		watching := a.Start(`exec longdrawer sync --watch "$1"`, share)
		l.Until("the first pass ends", func() bool { return watching.Output() != "" })
		b.Configure("rendezvous: [" + share + ", " + unplugged + "]").Mount()
		b.WaitFile("first", "from a")
		b.Write("second", "from b")
		a.WaitFile("second", "from b")
		watching.Signal(syscall.SIGINT)
		l.Must(watching.Wait().Err())

		warned := func() bool {
			return slices.ContainsFunc(b.Status().Warnings, func(w status.Warning) bool { return w.Kind == "rendezvous" })
		}
		l.Until("status tells of the missing folder", warned)
		l.Must(os.Mkdir(unplugged, 0o777))
		l.Until("the warning goes", func() bool { return !warned() })
	})
}

func TestABucket(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b := apart(l)
		b.Mount()
		endpoint, target := serveS3(l), "s3://drawer/our/prefix"
		fill(l, a)
		image := filepath.Join(l.Dir, "disk.img")
		sum := l.WriteRandom(image, 2, 24<<20)
		a.Run("blob", "add", image, "--durable")

		// The daemons are running already: the credentials are the command's.
		a.Refused("AWS_ACCESS_KEY_ID", "sync", target)
		a.Env = awsEnv(endpoint, "wrong")
		a.Refused("rejects the credentials", "sync", target)
		a.Env = awsEnv(endpoint, "good")
		a.Refused("the bucket missing does not exist", "sync", "s3://missing")
		a.Run("sync", target)

		b.Sh(`mkdir .aws
			printf '[work]\naws_access_key_id = good\naws_secret_access_key = secret\n' >.aws/credentials
			printf '[profile work]\nregion = eu-west-1\nendpoint_url = %s\n' "$1" >.aws/config
			AWS_PROFILE=work longdrawer sync "$2"`, endpoint, target)
		l.Must(lab.SameTrees(a.Drawer, b.Drawer))

		blob, before := filepath.Join(b.Blobs, "by-name/disk.img"), b.Received()
		b.Sh(`cmp <(dd if="$1" bs=4k skip=3000 count=1) <(dd if="$2" bs=4k skip=3000 count=1)`, blob, image)
		cost := b.Received() - before
		if l.Logf("4 KiB from the middle cost %d bytes", cost); cost > 4<<20 {
			l.Errorf("4 KiB from the middle cost %d bytes", cost)
		}
		if got, err := lab.SHA256(blob); err != nil || got != sum {
			l.Fatalf("the blob reads as %s, %v", got, err)
		}
	})
}

func TestAnotherMemberByAddress(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		server, laptop := l.Machine("server").Mount(), l.Machine("laptop", lab.OnSubnet(2)).Mount()
		laptop.Write("mine", "from the laptop")
		laptop.Refused("no member of this fleet", "sync", "https://"+server.IP())
		laptop.Unmount()
		laptop.Join(server)
		fill(l, server)

		laptop.Run("sync", "https://["+server.IPv6()+"]:1531")
		l.Contains(server.Read("mine"), "from the laptop")
		if r := laptop.Status(); !r.Safe || !r.Complete {
			l.Fatalf("the server's word did not come back: %+v", r)
		}
		l.Cut(server, laptop)
		laptop.Mount()
		l.Must(lab.SameTrees(server.Drawer, laptop.Drawer))
	})
}

func TestBadTargetsAreExplained(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a := l.Machine("a", lab.Offline()).Mount()
		l.WriteRandom(a.Path("large"), 1, 2<<20)
		a.Refused("does not exist", "sync", filepath.Join(l.Dir, "typo"))
		a.Refused("not a directory", "sync", l.Binary())
		a.Refused("s3://bucket/prefix", "sync", "ftp://host")
		a.Sh(`ln -s "$1" link`, a.Drawer)
		for _, own := range []string{a.Drawer, a.State, filepath.Join(a.Home, "link", "new")} {
			a.Refused("Longdrawer's own", "sync", own)
		}

		stick := folder(l, "stick")
		l.Must(syscall.Mount("stick", stick, "tmpfs", 0, "size=1m"))
		defer func() { l.Must(syscall.Unmount(stick, 0)) }()
		a.Refused("is full", "sync", stick)
		l.Must(syscall.Mount("", stick, "", syscall.MS_REMOUNT|syscall.MS_RDONLY, "size=8m"))
		a.Refused("writable", "sync", stick)
		l.Must(syscall.Mount("", stick, "", syscall.MS_REMOUNT, ""))
		l.Contains(a.Run("sync", stick), "2.0 MiB")
	})
}

func TestWaitLooksAtTheConfiguredRendezvous(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b := apart(l)
		endpoint, target := serveS3(l), "s3://drawer"
		a.Env, b.Env = awsEnv(endpoint, "good"), awsEnv(endpoint, "good")
		b.Run("sync", target)
		a.Run("sync", target)
		b.Configure("rendezvous: " + target).Mount()
		a.Write("f", "between two of b's looks")
		a.Run("sync", target)
		b.Run("wait")
		l.Contains(b.Read("f"), "between two of b's looks")
	})
}
