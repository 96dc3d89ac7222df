package lab_test

import (
	"context"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"longdrawer/integration/lab"
)

// sink accepts connections on the machine and reads them to their end.
func sink(l *lab.Lab, m *lab.Machine) {
	var listener net.Listener
	l.Must(m.InNetwork(func() (err error) {
		listener, err = net.Listen("tcp", ":7")
		return err
	}))
	l.Cleanup(func() { listener.Close() })
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			_, _ = io.Copy(io.Discard, conn)
			conn.Close()
		}
	}()
}

func send(from *lab.Machine, address string, size int) error {
	ctx, cancel := context.WithTimeout(context.Background(), 200*time.Millisecond)
	defer cancel()
	conn, err := from.Dial(ctx, "tcp", net.JoinHostPort(address, "7"))
	if err != nil {
		return err
	}
	defer conn.Close()
	_, err = conn.Write(make([]byte, size))
	return err
}

func TestFaultsCutWhatTheyName(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b, far := l.Machine("a"), l.Machine("b"), l.Machine("far", lab.OnSubnet(2))
		for _, m := range []*lab.Machine{a, b, far} {
			sink(l, m)
		}
		reaches := func(from *lab.Machine, address string) {
			l.Helper()
			l.Eventually(from.Name+" to reach "+address, func() error { return send(from, address, 1) })
		}
		misses := func(from *lab.Machine, address string) {
			l.Helper()
			if send(from, address, 1) == nil {
				l.Fatalf("%s reached %s", from.Name, address)
			}
		}
		reaches(a, far.IPv6())
		l.Cut(a, far)
		misses(a, far.IP())
		misses(far, a.IPv6())
		reaches(b, far.IP())
		l.Heal()
		l.BlockInbound(b)
		misses(a, b.IP())
		reaches(b, a.IP())
		l.Heal()
		l.Isolate(a)
		misses(b, a.IP())
		l.Heal()
		l.BlockMulticast()
		l.Lose(a, b, 10)
		b.ChangeAddress(100)
		reaches(a, b.IP())
	})
}

func TestMachinesHaveTheirOwnNameUserAndCounters(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b := l.Machine("a", lab.AsUser("alice")), l.Machine("b")
		a.AddInterface(2)
		l.Resolve("nas", b.IP())
		got := strings.Fields(a.Sh(`hostname; id -un; pwd; ls /sys/class/net; getent hosts nas`))
		if want := "a alice " + a.Home + " eth0 eth1 lo " + b.IP() + " nas"; strings.Join(got, " ") != want {
			l.Fatalf("got %q, want %q", got, want)
		}
		sink(l, b)
		a.Shape(100)
		l.Eventually("a to send", func() error { return send(a, b.IP(), 1<<20) })
		l.Until("the bytes to be counted", func() bool { return a.Sent() > 1<<20 && b.Received() > 1<<20 })
	})
}

func TestTreesDifferInEachSyncedRespect(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		m := l.Machine("a")
		m.Sh(`mkdir -p one/d; echo x >one/d/f; ln -s d one/link`)
		for _, change := range []string{
			"echo y >d/f; touch -r ../one/d/f d/f", "chmod +x d/f", "touch -d @5 d/f", "ln -sfn e link",
			"setfattr -n user.tag -v red d/f", "chmod 700 d", "mkdir e", "rm link",
		} {
			m.Sh(`rm -rf two; cp -a one two`)
			l.Must(lab.SameTrees(filepath.Join(m.Home, "one"), filepath.Join(m.Home, "two")))
			m.Sh("cd two; " + change)
			if lab.SameTrees(filepath.Join(m.Home, "one"), filepath.Join(m.Home, "two")) == nil {
				l.Errorf("%q went unnoticed", change)
			}
		}
	})
}

func TestDiskFillsUp(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		m := l.Machine("a").UseDisk(16 << 20)
		if os.WriteFile(filepath.Join(m.State, "big"), make([]byte, 17<<20), 0o600) == nil {
			l.Fatal("17 MiB fitted on a disk of 16")
		}
	})
}
