package lab

import (
	"bufio"
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"runtime"
	"strconv"
	"syscall"

	"golang.org/x/sys/unix"
)

// host is a set of namespaces, kept alive by a sleeping process.
type host struct {
	number  int // from 1; the last part of its addresses
	pid     int
	subnets []int // of eth0, eth1...
	address string
}

// hostSetup gives the host a /sys that shows its own interfaces. Its other
// mounts stay shared with the scenario.
const hostSetup = `
hostname "$1"
echo 0 >/proc/sys/net/ipv6/conf/default/accept_dad
mount --make-rprivate /sys
mount -t sysfs sysfs /sys
ip link set lo up
echo ready
exec sleep infinity`

func (l *Lab) newHost(name string) *host {
	l.Helper()
	cmd := exec.Command("sh", "-ec", hostSetup, "sh", name)
	cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: unix.CLONE_NEWNET | unix.CLONE_NEWUTS | unix.CLONE_NEWNS}
	cmd.Stderr = os.Stderr
	out, err := cmd.StdoutPipe()
	l.Must(err)
	defer out.Close()
	l.Must(cmd.Start())
	if _, err := bufio.NewReader(out).ReadString('\n'); err != nil {
		l.Fatalf("making host %s: %v", name, cmd.Wait())
	}
	h := &host{number: len(l.hosts) + 1, pid: cmd.Process.Pid}
	l.hosts = append(l.hosts, h)
	return h
}

// enter is nsenter's arguments for the host.
func (h *host) enter() []string {
	return []string{"--target", strconv.Itoa(h.pid), "--mount", "--net", "--uts"}
}

// port names the switch's end of the host's interface number n, or of all with "*".
func (h *host) port(n string) string { return fmt.Sprintf("h%de%s", h.number, n) }

// InNetwork calls f in the machine's network namespace. Sockets that f itself
// opens, not those of goroutines that it starts, belong to the machine for good.
func (m *Machine) InNetwork(f func() error) error {
	done := make(chan error)
	go func() { done <- inNamespace(procPath(m.host.pid, "ns/net"), f) }()
	return <-done
}

func inNamespace(path string, f func() error) error {
	runtime.LockOSThread()
	home, err := os.Open("/proc/thread-self/ns/net")
	if err != nil {
		return err
	}
	defer home.Close()
	target, err := os.Open(path)
	if err != nil {
		return err
	}
	defer target.Close()
	if err := unix.Setns(int(target.Fd()), unix.CLONE_NEWNET); err != nil {
		return err
	}
	err = f()
	// A thread that cannot go home stays locked, and so ends with its goroutine.
	if unix.Setns(int(home.Fd()), unix.CLONE_NEWNET) == nil {
		runtime.UnlockOSThread()
	}
	return err
}

// Dial connects from the machine to a numeric address. It fits http.Transport's DialContext.
func (m *Machine) Dial(ctx context.Context, network, address string) (conn net.Conn, err error) {
	err = m.InNetwork(func() error {
		conn, err = new(net.Dialer).DialContext(ctx, network, address)
		return err
	})
	return conn, err
}
