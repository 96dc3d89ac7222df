package lab

import (
	"encoding/json"
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"longdrawer/cmd/longdrawer/status"
)

// Result is what a command did.
type Result struct {
	Stdout, Stderr string
	// Code is the exit status, or -1 if a signal ended the command.
	Code int
}

// OK reports whether the command succeeded.
func (r Result) OK() bool { return r.Code == 0 }

// Output is everything that the command printed.
func (r Result) Output() string { return r.Stdout + r.Stderr }

// Err is nil if the command succeeded, and otherwise quotes it.
func (r Result) Err() error {
	if r.OK() {
		return nil
	}
	return fmt.Errorf("exit status %d\n%s", r.Code, r.Output())
}

// Run runs longdrawer, which must succeed, and returns its trimmed stdout.
func (m *Machine) Run(args ...string) string {
	m.lab.Helper()
	return m.succeed("longdrawer "+strings.Join(args, " "), m.Try(args...))
}

// Try runs longdrawer, which may fail.
func (m *Machine) Try(args ...string) Result { return m.Exec(m.lab.Binary(), args...) }

// Refused runs longdrawer, which must fail with a message that contains want.
func (m *Machine) Refused(want string, args ...string) Result {
	m.lab.Helper()
	r := m.Try(args...)
	if r.OK() || !strings.Contains(r.Stderr, want) {
		m.lab.Fatalf("%s$ longdrawer %s: want a failure that mentions %q, got status %d\n%s",
			m.Name, strings.Join(args, " "), want, r.Code, r.Output())
	}
	return r
}

// JSON runs longdrawer with --json and decodes what it prints into v.
func (m *Machine) JSON(v any, args ...string) {
	m.lab.Helper()
	m.lab.Must(json.Unmarshal([]byte(m.Run(append(slices.Clip(args), "--json")...)), v))
}

// Status is the machine's report.
func (m *Machine) Status() (r status.Report) {
	m.lab.Helper()
	m.JSON(&r, "status")
	return r
}

// WaitOutput waits until longdrawer, run with args, prints want.
func (m *Machine) WaitOutput(want string, args ...string) {
	m.lab.Helper()
	m.lab.Eventually(fmt.Sprintf("%q from %s$ longdrawer %s", want, m.Name, strings.Join(args, " ")), func() error {
		if out := m.Try(args...).Output(); !strings.Contains(out, want) {
			return fmt.Errorf("it printed:\n%s", out)
		}
		return nil
	})
}

// Sh runs a bash script, which must succeed, in the machine's home, and returns
// its trimmed stdout. The script's $1, $2... are args. longdrawer is on its PATH.
func (m *Machine) Sh(script string, args ...string) string {
	m.lab.Helper()
	return m.succeed(script, m.TrySh(script, args...))
}

// TrySh is Sh for a script that may fail.
func (m *Machine) TrySh(script string, args ...string) Result {
	return m.Start(script, args...).Wait()
}

// Start is Sh in the background. What still runs when the scenario ends is killed.
func (m *Machine) Start(script string, args ...string) *Process {
	return m.start(m.Command("bash", append([]string{"-e", "-o", "pipefail", "-c", script, "bash"}, args...)...))
}

// Exec runs any program on the machine.
func (m *Machine) Exec(program string, args ...string) Result {
	return m.start(m.Command(program, args...)).Wait()
}

// Command prepares a program to run on the machine, for callers that need its pipes.
func (m *Machine) Command(program string, args ...string) *exec.Cmd {
	enter := m.host.enter()
	if m.UID != 0 {
		enter = append(enter, "--setuid", strconv.Itoa(m.UID), "--setgid", strconv.Itoa(m.UID))
	}
	cmd := exec.Command("nsenter", slices.Concat(enter, []string{"env", "--chdir", m.Home, program}, args)...)
	cmd.Env = append([]string{
		"HOME=" + m.Home,
		"USER=" + m.user,
		"LANG=C.UTF-8",
		"PATH=" + filepath.Join(m.lab.Dir, binDir) + ":" + searchPath(),
		"TMPDIR=" + filepath.Join(m.lab.Dir, tmpDir),
		"GORACE=atexit_sleep_ms=0 log_path=" + filepath.Join(m.lab.Dir, raceDir, m.Name),
	}, m.Env...)
	return cmd
}

func (m *Machine) succeed(command string, r Result) string {
	m.lab.Helper()
	if !r.OK() {
		m.lab.Fatalf("%s$ %s: %v", m.Name, command, r.Err())
	}
	return strings.TrimSpace(r.Stdout)
}

// system runs one of the lab's own tools, outside any machine.
func (l *Lab) system(stdin, program string, args ...string) {
	l.Helper()
	cmd := exec.Command(program, args...)
	cmd.Stdin = strings.NewReader(stdin)
	if out, err := cmd.CombinedOutput(); err != nil {
		l.Fatalf("%s %s: %v\n%s%s", program, strings.Join(args, " "), err, stdin, out)
	}
}
