package lab

import (
	"errors"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"sync"
	"testing"

	"golang.org/x/sys/unix"
)

// A scenario involves three copies of the test binary: the one that go test
// started, the sandbox's first process, and its child, which runs the scenario.
// They talk through these variables and exit codes.
const (
	stageVar         = "LAB_STAGE"
	dirVar           = "LAB_DIR"
	binaryVar        = "LAB_BINARY"
	userNamespaceVar = "LAB_USER_NAMESPACE"

	stageInit     = "init"
	stageScenario = "scenario"

	exitNeedRoot = 77
)

// launch runs the calling test again in a sandbox, and fails if it fails there.
func launch(t *testing.T) {
	t.Helper()
	binary, err := product()
	if err != nil {
		t.Fatal(err)
	}
	switch {
	case os.Geteuid() == 0:
		err = sandbox(t, binary, "unshare")
	case userNamespacesServe():
		err = sandbox(t, binary, "env", userNamespaceVar+"=1", "unshare", "--map-root-user")
		if exit, ok := errors.AsType[*exec.ExitError](err); !ok || exit.ExitCode() != exitNeedRoot {
			break
		}
		fallthrough
	default:
		if exec.Command("sudo", "-n", "true").Run() != nil {
			t.Fatal("this scenario needs root: run `sudo -v` first, as `make test` does")
		}
		err = sandbox(t, binary, "sudo", "-n", "--preserve-env", "env", "PATH="+searchPath(), "unshare")
	}
	if err != nil {
		t.Fatalf("the scenario failed: %v", err)
	}
}

var userNamespacesServe = sync.OnceValue(func() bool {
	probe := exec.Command("unshare", "--map-root-user", "--mount", "--net", "--pid", "--fork", "--mount-proc", "true")
	return unix.Access("/dev/fuse", unix.R_OK|unix.W_OK) == nil && probe.Run() == nil
})

func sandbox(t *testing.T, binary string, unshare ...string) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	args := append(unshare[1:], "--mount", "--net", "--uts", "--ipc", "--pid", "--fork", "--mount-proc", self)
	cmd := exec.Command(unshare[0], append(args, testFlags(t)...)...)
	cmd.Env = append(os.Environ(), stageVar+"="+stageInit, binaryVar+"="+binary, "PATH="+searchPath())
	cmd.Stdout = t.Output()
	cmd.Stderr = cmd.Stdout
	// The sandbox ends when this pipe closes, however this process dies.
	lifeline, err := cmd.StdinPipe()
	if err != nil {
		return err
	}
	defer lifeline.Close()
	return cmd.Run()
}

// testFlags selects exactly the calling test, and passes on the package's own flags.
func testFlags(t *testing.T) []string {
	levels := strings.Split(t.Name(), "/")
	for i, name := range levels {
		levels[i] = "^" + regexp.QuoteMeta(name) + "$"
	}
	flags := []string{"-test.run=" + strings.Join(levels, "/")}
	if testing.Verbose() {
		flags = append(flags, "-test.v")
	}
	for _, arg := range os.Args[1:] {
		if strings.HasPrefix(arg, "-") && !strings.HasPrefix(arg, "-test.") {
			flags = append(flags, arg)
		}
	}
	return flags
}

// searchPath adds the folders of ip, tc and nft, which an ordinary user's PATH lacks.
func searchPath() string { return os.Getenv("PATH") + ":/usr/sbin:/sbin" }
