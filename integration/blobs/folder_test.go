package blobs_test

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"longdrawer/integration/lab"
)

func TestReadsFetchOnlyWhatTheyNeed(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b := l.Pair()
		disk := newBlob(l, "disk.img", 1, 24*mib)
		modified := time.Unix(1_600_000_000, 123_456_789)
		l.Must(errors.Join(os.Chmod(disk.source, 0o755), os.Chtimes(disk.source, modified, modified)))
		disk.addOn(a).waitListed(b)

		b.Sh(`ls -lR "$1"; df "$1"`, b.Blobs)
		info, err := os.Stat(disk.byName(b))
		l.Must(err)
		if info.Size() != 24*mib || info.Mode() != 0o555 || !info.ModTime().Equal(modified) {
			l.Errorf("size %d, mode %v, modified %v", info.Size(), info.Mode(), info.ModTime())
		}
		if e := disk.entry(b); e.Here != 0 || time.Until(e.Expires).Round(24*time.Hour) != 7*24*time.Hour {
			l.Errorf("after listing, %d bytes are here and it expires at %v", e.Here, e.Expires)
		}

		before := b.Received()
		l.Must(disk.peek(b, 13*mib))
		if here, moved := disk.entry(b).Here, b.Received()-before; here == 0 || here > mib || moved > 2*mib {
			l.Errorf("a 4 KiB read kept %d bytes and moved %d", here, moved)
		}

		a.Unmount()
		l.Must(disk.peek(b, 13*mib))
		if err := disk.peek(b, 20*mib); !errors.Is(err, syscall.EIO) {
			l.Errorf("with no holder: %v", err)
		}
		a.Mount()
		l.Eventually("reads work again", func() error { return disk.readWhole(b) })
		if out := b.Run("blob", "ls"); !strings.Contains(out, "100%") {
			l.Errorf("blob ls:\n%s", out)
		}
	})
}

func TestTheFolderAndItsCommandsOnOneMachine(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a := l.Machine("a", lab.Offline()).Mount()
		first := newBlob(l, "app", 1, mib).addOn(a)
		refusesChanges(l, first.byName(a))
		refusesBadInput(l, a, first)

		// A new blob takes the name, and leaves the old one to its handles and its hash.
		held, err := os.Open(first.byName(a))
		l.Must(err)
		second := newBlob(l, "app", 2, 2*mib).addOn(a, "--retain", "forever")
		if sum, err := lab.SHA256(second.byName(a)); err != nil || sum != second.sum {
			l.Errorf("by-name reads as %s, %v", sum, err)
		}
		l.Must(errors.Join(first.peekIn(held, 8192), held.Close(), first.readWhole(a)))
		if old, current := first.entry(a), second.entry(a); !old.Replaced || current.Replaced || !current.Expires.IsZero() {
			l.Errorf("listed as %+v and %+v", old, current)
		}

		// Any file will do: an empty one, a program, one on the daemon's own mounts.
		got := a.Sh(`: >empty; printf '#!/bin/sh\necho ran\n' >"$2/run"; chmod +x "$2/run"
			for f in empty "$2/run"; do longdrawer blob add "$f" >/dev/null; done
			longdrawer blob add "$1/by-name/app" --name copy >/dev/null
			cd "$1/by-name"; ls; cat empty; cmp app copy; ./run`, a.Blobs, a.Drawer)
		if got != "app\ncopy\nempty\nrun\nran" {
			l.Errorf("got %q", got)
		}

		a.Unmount()
		third := newBlob(l, "while unmounted", 3, mib).addOn(a)
		a.Run("blob", "revoke", first.sum[:8])
		a.Run("gc")
		a.Mount()
		l.Must(errors.Join(second.readWhole(a), third.readWhole(a)))
		if lab.Exists(first.byHash(a)) {
			l.Error("the revoked blob is back")
		}
	})
}

func refusesChanges(l *lab.Lab, path string) {
	beside := filepath.Join(filepath.Dir(path), "other")
	for change, err := range map[string]error{
		"write": os.WriteFile(path, nil, 0o644), "create": os.WriteFile(beside, nil, 0o644), "truncate": os.Truncate(path, 0),
		"unlink": syscall.Unlink(path), "rename": os.Rename(path, beside), "mkdir": os.Mkdir(beside, 0o755),
		"chmod": os.Chmod(path, 0o600), "touch": os.Chtimes(path, time.Now(), time.Now()), "link": os.Link(path, beside),
		"symlink": os.Symlink(path, beside), "setxattr": syscall.Setxattr(path, "user.a", []byte("b"), 0),
	} {
		if !errors.Is(err, syscall.EROFS) {
			l.Errorf("%s: %v", change, err)
		}
	}
}

func refusesBadInput(l *lab.Lab, m *lab.Machine, b blob) {
	m.Refused("no such file", "blob", "add", "missing")
	m.Refused("is a folder", "blob", "add", l.Dir)
	m.Refused("neither a file nor a block device", "blob", "add", "/dev/zero")
	m.Refused("file name with no /", "blob", "add", b.source, "--name", "../x")
	m.Refused("one glob for each target", "blob", "add", b.source, "--target", "a,b")
	m.Refused("not a length of time", "blob", "add", b.source, "--retain", "soon")
	m.Refused("expire at once", "blob", "add", b.source, "--retain", "0")
	m.Refused("no such blob", "blob", "pin", "other")
}

func TestSeedFolder(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b := l.Pair()
		seeds := filepath.Join(a.State, "seed")
		l.Until("the seed folder is there", func() bool { return lab.Exists(seeds) })
		release := newBlob(l, "release", 1, 2*mib)
		a.Sh(`cp "$1" "$2/r.tar"; printf 'name: release\ntarget: b\n' >"$2/r.tar.swarm"`, release.source, seeds)
		a.WaitOutput("r.tar.swarm:2: target: unknown key", "status")

		a.Sh(`printf '\xef\xbb\xbfname: release\r\ntargets: [b]\r\nretain: forever\r\n' >"$1/r.tar.swarm"`, seeds)
		release.waitState(a, b, "complete", "")
		l.Must(release.readWhole(b))
		l.Until("the file is moved aside", func() bool { return lab.Exists(filepath.Join(seeds, "done", release.sum[:12], "r.tar")) })
	})
}

func TestRoutesAnswerCurl(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b := l.Pair()
		app := newBlob(l, "app", 1, mib).addOn(a)
		app.waitListed(b)
		get := func(from, to *lab.Machine, route string) string {
			return from.Sh(`curl -sSk --cert "$1/client.pem" -w ' %{http_code}' "https://$2:1531$3"`, from.State, to.IP(), route)
		}
		for route, want := range map[string]string{
			"/blob/" + app.sum + "/meta": `"here":1048576,"complete":true`, "/manifest": `"name":"app"`,
			"/health": `"status":"ok"`, "/health/storage": `"low":false`,
			"/blob/" + strings.Repeat("1", 64) + "/meta": " 404", "/blob/app/meta": " 400",
		} {
			if got := get(b, a, route); !strings.Contains(got, want) {
				l.Errorf("%s answered %s", route, got)
			}
		}
		before := get(b, a, "/manifest/version")
		if theirs := get(a, b, "/manifest/version"); theirs != before {
			l.Errorf("versions %s and %s of one list", before, theirs)
		}
		a.Run("blob", "revoke", "app")
		if meta := get(b, a, "/blob/"+app.sum+"/meta"); !strings.HasSuffix(meta, " 410") || get(b, a, "/manifest/version") == before {
			l.Errorf("after a revoke the version stands, or meta answers %s", meta)
		}
	})
}
