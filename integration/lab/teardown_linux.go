package lab

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"runtime/pprof"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

const (
	stopTimeout = time.Minute
	logTail     = 60 // lines of each log shown on failure
)

var (
	crashed = regexp.MustCompile(`(?m)^(panic: |fatal error: |SIG(SEGV|BUS|ABRT))|http: panic serving`)
	dumped  = regexp.MustCompile(`(?m)^goroutine \d+ `)
)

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

func (l *Lab) logs() string {
	var all strings.Builder
	for _, m := range l.machines {
		for _, path := range m.logFiles() {
			text, _ := os.ReadFile(path)
			lines := slices.Collect(strings.Lines(string(text)))
			if !dumped.Match(text) && os.Getenv("LAB_LOGS") == "" {
				lines = lines[max(0, len(lines)-logTail):]
			}
			if len(lines) > 0 {
				fmt.Fprintf(&all, "--- %s: %s\n%s", m.Name, filepath.Base(path), strings.Join(lines, ""))
			}
		}
	}
	return all.String()
}

// Logs returns all that the machine's daemons have logged.
func (m *Machine) Logs() string {
	var all strings.Builder
	for _, path := range m.logFiles() {
		text, _ := os.ReadFile(path)
		all.Write(text)
	}
	return all.String()
}

func (m *Machine) logFiles() []string {
	top, _ := fs.Glob(os.DirFS(m.State), "*.log")
	nested, _ := fs.Glob(os.DirFS(m.State), "log*/*.log")
	paths := append(top, nested...)
	for i, name := range paths {
		paths[i] = filepath.Join(m.State, name)
	}
	return paths
}
