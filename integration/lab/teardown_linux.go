package lab

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime/pprof"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

const stopTimeout = time.Minute

// tearDown stops the daemons as a shutdown would, and checks what they left.
func (l *Lab) tearDown() {
	l.watchdog.Reset(defaultTimeout)
	defer l.watchdog.Stop()
	if l.Failed() {
		l.showStatus()
	}
	l.processes.killAllBut(l.daemons())
	l.stopDaemons()
	l.checkMounts()
	l.checkCrashes()
	if l.Failed() || os.Getenv("LAB_LOGS") != "" {
		fmt.Fprint(l.Output(), l.logs())
	}
}

func (l *Lab) daemons() []int {
	return slices.DeleteFunc(processIDs(), func(pid int) bool { return !isDaemon(pid) })
}

func (l *Lab) showStatus() {
	for _, m := range l.machines {
		if m.PID() != 0 {
			result := m.Exec("timeout", "-s", "KILL", "5", l.Binary(), "status")
			fmt.Fprintf(l.Output(), "--- %s$ longdrawer status\n%s", m.Name, result.Output())
		}
	}
}

func (l *Lab) stopDaemons() {
	pids := l.daemons()
	if l.Failed() && os.Getenv("LAB_STACKS") != "" {
		dumpStacks(pids)
		return
	}
	if !signalAndWait(pids, stopTimeout, unix.SIGCONT, unix.SIGTERM) {
		l.Errorf("a daemon was still running %v after SIGTERM", stopTimeout)
		dumpStacks(pids)
	}
}

// dumpStacks ends the daemons with their goroutines written to their logs.
func dumpStacks(pids []int) { signalAndWait(pids, 10*time.Second, unix.SIGCONT, unix.SIGQUIT) }

func signalAndWait(pids []int, limit time.Duration, signals ...unix.Signal) bool {
	for _, pid := range pids {
		for _, signal := range signals {
			_ = unix.Kill(pid, signal) // it may be gone already
		}
	}
	return poll(limit, asCheck(func() bool {
		return !slices.ContainsFunc(pids, func(pid int) bool { return !exited(pid) })
	})) == nil
}

// checkMounts forgives only the dead mounts of daemons that the scenario killed.
func (l *Lab) checkMounts() {
	for _, left := range mountsUnder(l.Dir) {
		killed := slices.ContainsFunc(l.machines, func(m *Machine) bool { return m.killed && within(left.path, m.Home) })
		if strings.HasPrefix(left.kind, "fuse.longdrawer") && !killed {
			l.Errorf("%s was left mounted", left.path)
		}
	}
}

func (l *Lab) checkCrashes() {
	for _, m := range l.machines {
		if crashed.MatchString(m.Logs()) {
			l.Errorf("the daemon of %s crashed", m.Name)
		}
	}
	reports, _ := filepath.Glob(filepath.Join(l.Dir, raceDir, "*"))
	for _, path := range reports {
		report, _ := os.ReadFile(path)
		l.Errorf("data race on %s:\n%s", filepath.Base(path), report)
	}
}

// abortHung reports where everything is stuck. The sandbox's first process then
// aborts the mounts.
func (l *Lab) abortHung() {
	fmt.Println("the scenario hung; its goroutines, then the daemons':")
	_ = pprof.Lookup("goroutine").WriteTo(os.Stdout, 1)
	dumpStacks(l.daemons())
	fmt.Print(l.logs())
	detachMounts(l.Dir)
	os.Exit(1)
}
