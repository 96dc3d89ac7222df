package lab

import (
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"

	"golang.org/x/sys/unix"
)

// product builds longdrawer once, unless $LAB_BINARY names one. With $LAB_RACE
// set, it is built with the race detector.
var product = sync.OnceValues(func() (string, error) {
	if path := os.Getenv(binaryVar); path != "" {
		return filepath.Abs(path)
	}
	root, err := Checkout()
	if err != nil {
		return "", err
	}
	if err := statSources(root); err != nil {
		return "", err
	}
	if os.Getenv("LAB_RACE") != "" {
		return build(root, "longdrawer-race", "-race")
	}
	return build(root, "longdrawer")
})

// Checkout returns the root of the source tree.
func Checkout() (string, error) {
	dir, err := os.Getwd()
	for ; err == nil && dir != "/"; dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir, nil
		}
	}
	return "", fmt.Errorf("finding go.mod above the working directory: %w", fs.ErrNotExist)
}

// build keeps its output between runs, since go build then skips the link.
func build(root, name string, flags ...string) (string, error) {
	dir := filepath.Join(root, "bin", "lab")
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return "", err
	}
	lock, err := os.Open(dir)
	if err != nil {
		return "", err
	}
	defer lock.Close()
	if err := unix.Flock(int(lock.Fd()), unix.LOCK_EX); err != nil {
		return "", err
	}
	path := filepath.Join(dir, name)
	cmd := exec.Command("go", append(append([]string{"build", "-o", path}, flags...), "./cmd/longdrawer")...)
	cmd.Dir = root
	if out, err := cmd.CombinedOutput(); err != nil {
		return "", fmt.Errorf("building longdrawer: %w\n%s", err, out)
	}
	return path, nil
}

// statSources makes the product's sources inputs of the test. Scenarios do not
// import them, so go test would otherwise replay a cached pass after an edit.
func statSources(root string) error {
	return filepath.WalkDir(root, func(path string, d fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		if d.IsDir() && path != root && (strings.HasPrefix(d.Name(), ".") || d.Name() == "bin" || d.Name() == "dist") {
			return fs.SkipDir
		}
		_, err = os.Lstat(path)
		return err
	})
}
