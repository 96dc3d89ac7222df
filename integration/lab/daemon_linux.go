package lab

import (
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// Mount starts the daemon as a user does, with `longdrawer mount`.
func (m *Machine) Mount(args ...string) *Machine {
	m.lab.Helper()
	m.Run(append([]string{"mount"}, args...)...)
	m.killed = false
	return m
}

// Unmount stops the daemon with `longdrawer unmount`, and waits until it is gone.
func (m *Machine) Unmount() {
	m.lab.Helper()
	pid := m.runningPID()
	m.Run("unmount")
	m.lab.Until("the daemon of "+m.Name+" to exit", func() bool { return exited(pid) })
}

// Restart unmounts and mounts again.
func (m *Machine) Restart() {
	m.lab.Helper()
	m.Unmount()
	m.Mount()
}

// Kill ends the daemon with SIGKILL. Its mounts stay behind, dead, as after a crash.
func (m *Machine) Kill() {
	m.lab.Helper()
	m.killed = true
	if !signalAndWait([]int{m.runningPID()}, stopTimeout, unix.SIGKILL) {
		m.lab.Fatalf("the daemon of %s outlived SIGKILL", m.Name)
	}
}

// Freeze stops the daemon where it is. Its connections stay open, and whatever
// touches its mounts waits until Thaw.
func (m *Machine) Freeze() {
	m.lab.Helper()
	pid := m.runningPID()
	m.lab.Must(unix.Kill(pid, unix.SIGSTOP))
	m.lab.Until("the daemon of "+m.Name+" to freeze", func() bool { return stopped(pid) })
}

// Thaw lets a frozen daemon go on.
func (m *Machine) Thaw() {
	m.lab.Helper()
	m.lab.Must(unix.Kill(m.runningPID(), unix.SIGCONT))
}

// PID is the daemon's process id, however it was started, or 0 if there is none.
func (m *Machine) PID() int {
	hostNamespace := procLink(m.host.pid, "ns/uts")
	for _, pid := range processIDs() {
		if procLink(pid, "ns/uts") == hostNamespace && procField(pid, "status", "Uid") == strconv.Itoa(m.UID) && isDaemon(pid) {
			return pid
		}
	}
	return 0
}

func isDaemon(pid int) bool {
	return strings.Contains(filepath.Base(procLink(pid, "exe")), "longdrawer") && servesFUSE(pid)
}

func (m *Machine) runningPID() int {
	m.lab.Helper()
	pid := m.PID()
	if pid == 0 {
		m.lab.Fatalf("no daemon is running on %s", m.Name)
	}
	return pid
}

// Usage is what a process consumes.
type Usage struct {
	// Resident is all its memory, in bytes; Own leaves out mapped files, which
	// the kernel can take back; Peak is the most that Resident has been.
	Resident, Own, Peak int64
	CPU                 time.Duration
	Descriptors         int
}

// Usage measures the daemon.
func (m *Machine) Usage() Usage {
	m.lab.Helper()
	return UsageOf(m.runningPID())
}

// UsageOf measures any process.
func UsageOf(pid int) Usage {
	size := func(key string) int64 {
		kib, _ := strconv.ParseInt(procField(pid, "status", key), 10, 64)
		return kib << 10
	}
	// The process's CPU-time clock, as clock_getcpuclockid(3) computes it.
	var cpu unix.Timespec
	_ = unix.ClockGettime(int32(^pid<<3|2), &cpu) // a process that is gone uses nothing
	descriptors, _ := os.ReadDir(procPath(pid, "fd"))
	return Usage{
		Resident:    size("VmRSS"),
		Own:         size("RssAnon"),
		Peak:        size("VmHWM"),
		CPU:         time.Duration(cpu.Nano()),
		Descriptors: len(descriptors),
	}
}
