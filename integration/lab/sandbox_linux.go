package lab

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// Names in a lab's folder. The dots keep them apart from machines' homes.
const (
	binDir      = ".bin"
	tmpDir      = ".tmp"
	raceDir     = ".race"
	startedFile = ".started"
)

// init turns the test binary into the sandbox's first process, so that scenario
// packages need no TestMain.
func init() {
	if os.Getenv(stageVar) != stageInit || os.Getpid() != 1 {
		return
	}
	code, err := runSandbox()
	if err != nil {
		fmt.Fprintln(os.Stderr, "lab:", err)
		code = 1
	}
	os.Exit(code)
}

func runSandbox() (code int, err error) {
	// Not /tmp, which may be memory: durability and speed need a disk.
	dir, err := os.MkdirTemp("/var/tmp", "lab-")
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, demolish(dir)) }()
	if err := errors.Join(furnish(dir), isolateMounts()); err != nil {
		return 0, err
	}
	cmd := exec.Command("/proc/self/exe", os.Args[1:]...)
	cmd.Env = append(os.Environ(), stageVar+"="+stageScenario, dirVar+"="+dir, "TMPDIR="+filepath.Join(dir, tmpDir))
	cmd.Stdout, cmd.Stderr = os.Stdout, os.Stderr
	if err := cmd.Start(); err != nil {
		return 0, err
	}
	code = supervise(cmd.Process.Pid)
	if _, err := os.Stat(filepath.Join(dir, startedFile)); err != nil && code == 0 {
		return 0, errors.New("the scenario did not start: its test's name must be the same on every run")
	}
	return code, nil
}

// supervise reaps orphans, which daemons are, until the scenario ends or is abandoned.
func supervise(scenario int) int {
	done := make(chan int, 2)
	go func() {
		for {
			var status unix.WaitStatus
			pid, err := unix.Wait4(-1, &status, 0, nil)
			if pid == scenario {
				done <- status.ExitStatus()
			}
			if errors.Is(err, unix.ECHILD) {
				return
			}
		}
	}()
	go func() {
		_, _ = io.Copy(io.Discard, os.Stdin)
		done <- 1
	}()
	interrupted := make(chan os.Signal, 1)
	signal.Notify(interrupted, unix.SIGINT, unix.SIGTERM, unix.SIGHUP, unix.SIGQUIT, unix.SIGPIPE)
	select {
	case code := <-done:
		return code
	case <-interrupted:
		return 1
	}
}

func furnish(dir string) error {
	unix.Umask(0o022)
	for name, mode := range map[string]uint32{".": 0o755, binDir: 0o755, tmpDir: 0o1777, raceDir: 0o1777} {
		path := filepath.Join(dir, name)
		if err := errors.Join(os.MkdirAll(path, 0o755), unix.Chmod(path, mode)); err != nil {
			return err
		}
	}
	// The checkout may be closed to the scenario's users, or rebuilt meanwhile.
	from, to := os.Getenv(binaryVar), filepath.Join(dir, binDir, "longdrawer")
	if os.Link(from, to) == nil {
		return nil
	}
	program, err := os.ReadFile(from)
	if err != nil {
		return err
	}
	return os.WriteFile(to, program, 0o755)
}

// isolateMounts gives the sandbox its own /run and a /dev/fuse open to all, as
// on a desktop. unshare has already cut its mounts off from the host's; sharing
// them anew lets the scenario see what its machines mount.
func isolateMounts() error {
	if err := unix.Mount("tmpfs", "/run", "tmpfs", 0, "mode=755"); err != nil {
		return fmt.Errorf("mounting /run: %w", err)
	}
	if os.Getenv(userNamespaceVar) == "" {
		const node = "/run/fuse"
		err := errors.Join(
			unix.Mknod(node, unix.S_IFCHR, int(unix.Mkdev(10, 229))),
			unix.Chmod(node, 0o666),
			unix.Mount(node, "/dev/fuse", "", unix.MS_BIND, ""))
		if err != nil {
			return fmt.Errorf("opening /dev/fuse to ordinary users: %w", err)
		}
	}
	return unix.Mount("", "/", "", unix.MS_REC|unix.MS_SHARED, "")
}

// demolish ends everything in the sandbox and removes its folder.
func demolish(dir string) error {
	for _, pid := range processIDs() {
		if pid != 1 {
			_ = unix.Kill(pid, unix.SIGKILL) // it may be gone already
		}
	}
	detachMounts(dir)
	return poll(stopTimeout, func() error { return os.RemoveAll(dir) })
}
