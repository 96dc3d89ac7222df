package mount

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
	"go.uber.org/goleak"
	"golang.org/x/sys/unix"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// emptyFS is a filesystem of one empty directory.
type emptyFS struct{ fuse.RawFileSystem }

func (emptyFS) Connect(*Kernel) {}

func (emptyFS) GetAttr(_ <-chan struct{}, _ *fuse.GetAttrIn, out *fuse.AttrOut) fuse.Status {
	out.Mode = fuse.S_IFDIR | 0o755
	return fuse.OK
}

func (emptyFS) Lookup(<-chan struct{}, *fuse.InHeader, string, *fuse.EntryOut) fuse.Status {
	return fuse.ENOENT
}

func mountEmpty(t *testing.T, dir string, o Options) *Mount {
	t.Helper()
	return mountFor(t, dir, emptyFS{fuse.NewDefaultRawFileSystem()}, o)
}

func mountFor(t *testing.T, dir string, fs Filesystem, o Options) *Mount {
	t.Helper()
	m, err := New(dir, fs, o)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := m.Detach(); err != nil {
			t.Error(err)
		}
	})
	return m
}

func TestMountThroughSymlinkWithOddNames(t *testing.T) {
	dir, link := filepath.Join(t.TempDir(), `a b\c`), filepath.Join(t.TempDir(), "link")
	if err := errors.Join(os.Mkdir(dir, 0o700), os.Symlink(dir, link)); err != nil {
		t.Fatal(err)
	}
	m := mountEmpty(t, link, Options{Source: "/state, #1", ReadOnly: true})
	if entry, err := Find(dir); err != nil || entry.Source != "/state, #1" {
		t.Errorf("Find = %+v, %v", entry, err)
	}
	if err := os.Mkdir(filepath.Join(dir, "d"), 0o700); !errors.Is(err, unix.EROFS) {
		t.Errorf("mkdir on a read-only mount: %v", err)
	}
	if err := Clear(dir); !errors.Is(err, ErrMounted) {
		t.Errorf("Clear of a live mount: %v", err)
	}
	if err := unmount(link); err != nil {
		t.Fatal(err)
	}
	<-m.Done()
	if err := unmount(dir); !errors.Is(err, ErrNotMounted) {
		t.Errorf("second Unmount: %v", err)
	}
}

func TestBusyMountNamesItsUser(t *testing.T) {
	dir := t.TempDir()
	m := mountEmpty(t, dir, Options{})
	fd, err := unix.Open(dir, unix.O_PATH|unix.O_CLOEXEC, 0)
	if err != nil {
		t.Fatal(err)
	}
	err = m.Unmount()
	if !errors.Is(err, ErrBusy) || !strings.Contains(err.Error(), fmt.Sprintf("(pid %d)", os.Getpid())) {
		t.Errorf("Unmount while in use: %v", err)
	}
	if err := errors.Join(unix.Close(fd), m.Unmount()); err != nil {
		t.Error(err)
	}
}

func TestDeadMountIsReplaced(t *testing.T) {
	dir := t.TempDir()
	fd, err := attach(dir, Options{Source: "crashed"}, os.Geteuid(), os.Getegid())
	if err != nil {
		t.Fatal(err)
	}
	if err := unix.Close(fd); err != nil {
		t.Fatal(err)
	}
	if err := mountEmpty(t, dir, Options{}).Unmount(); err != nil {
		t.Fatal(err)
	}
	if entry, err := Find(dir); !errors.Is(err, ErrNotMounted) {
		t.Errorf("left behind: %+v, %v", entry, err)
	}
}

func TestUnknownFlagIsRefused(t *testing.T) {
	_, err := New(t.TempDir(), emptyFS{}, Options{Flags: []string{"suid"}})
	if err == nil || !strings.Contains(err.Error(), `"suid"`) {
		t.Errorf("New = %v", err)
	}
}

func TestOnlyALongWaitIsInterrupted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		interrupt := make(chan struct{})
		ctx, release := Context(interrupt)
		defer release()
		close(interrupt)
		start := time.Now()
		<-ctx.Done()
		if waited := time.Since(start); waited != patience {
			t.Errorf("ended after %v", waited)
		}
	})
}

func FuzzParseTable(f *testing.F) {
	f.Add("36 35 0:41 / /mnt/a\\040b rw shared:1 - fuse.longdrawer /state rw\n")
	f.Add(" - fuse.longdrawer\n")
	f.Fuzz(func(t *testing.T, table string) {
		if got := len(parseTable(table, Type)); got > strings.Count(table, Type) {
			t.Errorf("%d entries", got)
		}
	})
}
