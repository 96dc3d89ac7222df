package state

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
)

func created(t *testing.T) Dir {
	t.Helper()
	dir := Dir(filepath.Join(t.TempDir(), "state"))
	if err := dir.Check(); !errors.Is(err, ErrMissing) {
		t.Fatalf("before Create: %v", err)
	}
	if err := dir.Create(); err != nil {
		t.Fatal(err)
	}
	return dir
}

func TestANewerFormatIsRefused(t *testing.T) {
	dir := created(t)
	if err := os.WriteFile(dir.Path("format"), []byte("3\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	if err := dir.Create(); !errors.Is(err, ErrNewer) {
		t.Errorf("got %v", err)
	}
}

func TestUpgradeKeepsOlderProgramsOut(t *testing.T) {
	dir := created(t)
	if err := errors.Join(os.WriteFile(dir.Path("format"), []byte(" 1\r\n"), 0o600), dir.Check(), dir.Upgrade()); err != nil {
		t.Fatal(err)
	}
	if raw, err := os.ReadFile(dir.Path("format")); string(raw) != "2\n" {
		t.Errorf("got %q, %v", raw, err)
	}
}

func TestOneHolderAtATime(t *testing.T) {
	dir := created(t)
	for range 2 {
		unlock, err := dir.Lock()
		if err != nil {
			t.Fatal(err)
		}
		if _, err := dir.Lock(); !errors.Is(err, ErrLocked) {
			t.Errorf("second lock: %v", err)
		}
		if err := unlock(); err != nil {
			t.Fatal(err)
		}
	}
}

func TestMountsKeepTheirBytes(t *testing.T) {
	dir, want := created(t), Mounts{"/caf\xe9\n", "/blobs"}
	if err := dir.RecordMounts(want); err != nil || dir.LastMounts() != want {
		t.Errorf("got %q, %v", dir.LastMounts(), err)
	}
}
