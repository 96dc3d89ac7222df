//go:build install || boot

// Package packaging_test tries Longdrawer as it is installed.
package packaging_test

import (
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"longdrawer/integration/lab"
)

// run runs a program in dir, with the caller's own environment and Go caches.
func run(t *testing.T, dir, program string, args ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), program, args...)
	cmd.Dir = dir
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s %s: %v\n%s", program, strings.Join(args, " "), err, out)
	}
	return string(out)
}

func checkout(t *testing.T) string {
	t.Helper()
	root, err := lab.Checkout()
	if err != nil {
		t.Fatal(err)
	}
	return root
}

// buildPackage runs `make deb` in source and returns a copy of the package.
func buildPackage(t *testing.T, source string) string {
	t.Helper()
	deb := filepath.Join(t.TempDir(), "longdrawer.deb")
	run(t, source, "sh", "-ec", `make deb; cp dist/longdrawer_"$(packaging/version.sh)"_*.deb "$0"`, deb)
	return deb
}
