// Package mounting_test covers starting and stopping: by command, by mount(8) and by signal.
package mounting_test

import (
	"net"
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"longdrawer/integration/lab"
)

func waitStopped(l *lab.Lab, m *lab.Machine, dirs ...string) {
	l.Helper()
	l.Until("the daemon has gone", func() bool { return m.PID() == 0 })
	for _, dir := range dirs {
		if lab.IsMounted(dir) {
			l.Fatalf("%s is still mounted", dir)
		}
	}
}

func TestMountAndUnmount(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a := l.Machine("a", lab.Offline())
		a.Refused("longdrawer mount", "status")
		a.Refused("longdrawer mount", "wait")
		a.Refused("side by side", "mount", a.Home)

		here := filepath.Join(a.Home, "some where")
		l.Contains(a.Try("mount", "some where", "--name", "desk").Stderr, here+"-blobs", "desk-", "longdrawer invite")
		a.Sh(`echo kept >"$1/f"; test -d "$1-blobs/by-name"`, here)
		a.Run("mount", here)
		a.Refused("already mounted on "+here, "mount", "elsewhere")
		a.Refused("only machine", "wait", "--timeout", "100ms")

		a.Run("unmount")
		waitStopped(l, a, here, here+"-blobs")
		l.Contains(a.Try("unmount").Stderr, "Nothing is mounted")
		l.Contains(a.Run("status"), "not mounted")

		l.Contains(a.Sh(`cd "$1"; flock ~/lock longdrawer mount --name other 2>&1; flock -n ~/lock true`, here),
			"--name had no effect", "cd '"+here+"'")
		l.Contains(a.Sh(`cat "$1/f"`, here), "kept")
		a.Kill()
		a.Run("unmount")
		waitStopped(l, a, here, here+"-blobs")
	})
}

func TestBadSettingsAndBadCommandLines(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a := l.Machine("a", lab.Offline())
		for _, args := range [][]string{
			{"stauts"}, {"status", "--nonsense"}, {"mount", "a", "b"}, {"wait", "--timeout", "soon"},
			{"log", "--fleet", "--limit", "3"}, {"recovery-key", "--claim", "--forget"},
		} {
			if r := a.Refused("--help", args...); r.Code != 2 || r.Stdout != "" {
				l.Errorf("%q: %+v", args, r)
			}
		}
		a.Configure("history: 30d\ncache_size: lots\n")
		if r := a.Refused("config.yaml:2: bad setting: cache_size", "mount"); r.Code != 1 {
			l.Errorf("exit code %d", r.Code)
		}
		a.Configure("")
		l.Must(os.WriteFile(filepath.Join(a.State, "format"), []byte("99\n"), 0o600))
		a.Refused("newer Longdrawer", "mount")
		l.Contains(a.Sh(`env -i "$1" version; env -i "$1" completion bash`, l.Binary()), "linux/", "complete")
	})
}

func TestCommandsThatWaitForInputCanBeInterrupted(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a := l.Machine("a", lab.Offline()).Mount()
		a.Write("kept", "text")
		a.Sh(`mkfifo input`)
		input, err := os.OpenFile(filepath.Join(a.Home, "input"), os.O_RDWR, 0)
		l.Must(err)
		defer input.Close()
		for _, command := range []string{"join -", "recovery-key --claim", "purge kept"} {
			_, err := input.WriteString("y")
			l.Must(err)
			p := a.Start(`exec longdrawer ` + command + ` <input`)
			l.Until(command+" reads", func() bool {
				unread, err := unix.IoctlGetInt(int(input.Fd()), unix.TIOCINQ)
				return err == nil && unread == 0
			})
			if p.Signal(syscall.SIGTERM); p.Wait().Code != 130 {
				l.Errorf("%s: %+v", command, p.Wait())
			}
		}
		a.WaitFile("kept", "text")
	})
}

func TestBusyMountsSayWhoUsesThem(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a := l.Machine("a", lab.Offline()).Mount()
		for _, dir := range []string{a.Drawer, a.Blobs} {
			user := a.Start(`cd "$1"; echo in; exec cat <(tail -f /dev/null)`, dir)
			l.Until("a program is in the folder", func() bool { return user.Output() != "" })
			l.Contains(a.Refused("busy", "unmount").Stderr, dir+" is in use by")
			a.Write("still", "serving")
			a.Sh(`ls "$1/by-name"`, a.Blobs)
			user.Kill()
		}
		a.Unmount()
	})
}

func TestSIGTERMSavesWhatIsStillOpen(t *testing.T) {
	for name, options := range map[string][]lab.Option{"root": {lab.Offline()}, "user": {lab.Offline(), lab.AsUser("ann")}} {
		t.Run(name, func(t *testing.T) {
			lab.Run(t, func(l *lab.Lab) {
				a := l.Machine("a", options...).Mount()
				writer := a.Start(`exec 3>"$1"; echo unsaved >&3; echo written; exec tail -f /dev/null`, a.Path("open"))
				l.Until("the file is written", func() bool { return writer.Output() != "" })
				l.Must(syscall.Kill(a.PID(), syscall.SIGTERM))
				waitStopped(l, a, a.Drawer, a.Blobs)
				writer.Kill()
				l.Contains(a.Mount().Sh(`cat "$1"`, a.Path("open")), "unsaved")
			})
		})
	}
}

func TestForegroundTellsSystemdWhenItIsReady(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a := l.Machine("a", lab.Offline())
		socket := filepath.Join(l.Dir, "notify")
		systemd, err := net.ListenPacket("unixgram", socket)
		l.Must(err)
		defer systemd.Close()
		daemon := a.Start(`NOTIFY_SOCKET=$1 exec longdrawer mount --foreground`, socket)

		notice := make([]byte, 100)
		l.Must(systemd.SetReadDeadline(time.Now().Add(l.Patience)))
		n, _, err := systemd.ReadFrom(notice)
		l.Must(err)
		l.Contains(string(notice[:n]), "READY=1")
		if !lab.IsMounted(a.Drawer) || !lab.IsMounted(a.Blobs) {
			l.Fatal("ready before both were mounted")
		}
		a.Write("f", "text")

		l.Must(syscall.Kill(a.PID(), syscall.SIGTERM))
		l.Must(daemon.Wait().Err())
		waitStopped(l, a, a.Drawer, a.Blobs)
	})
}

func TestTwoUsersOfOneHost(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		ann := l.Machine("host", lab.AsUser("ann")).Mount()
		bob := ann.AddUser("bob").Mount()
		ann.Sh(`chmod 755 ~; echo private >"$1"`, ann.Path("diary"))

		for _, path := range []string{ann.Path("diary"), filepath.Join(ann.State, "identity.json")} {
			l.Contains(bob.TrySh(`cat "$1"`, path).Stderr, "Permission denied")
		}
		bob.Refused("another user", "--state", ann.State, "status")
		ann.Sh(`chmod 755 "$1"; chmod 666 "$1/control.sock"`, ann.State)
		bob.Refused("another user", "--state", ann.State, "invite")
		bob.Refused("another user", "--state", ann.State, "unmount")

		url := ann.Run("ui")
		l.Contains(ann.Sh(`curl -sS "$1"`, url), "<title>")
		if r := bob.TrySh(`curl -sS "$1"`, url); r.OK() {
			l.Errorf("another user, with the secret, got: %s", r.Stdout)
		}

		bob.Join(ann).Run("wait")
		l.Contains(bob.Sh(`cat "$1"`, bob.Path("diary")), "private")
	})
}
