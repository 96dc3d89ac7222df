package mount

import (
	"errors"
	"fmt"
	"path/filepath"
	"runtime"
	"sync"
	"testing"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"
)

// slowFS answers a lookup of "slow" only once "release" has been looked up, or the request is interrupted.
type slowFS struct {
	emptyFS
	waiting, released chan struct{}
}

func (fs slowFS) Lookup(interrupt <-chan struct{}, _ *fuse.InHeader, name string, _ *fuse.EntryOut) fuse.Status {
	switch name {
	case "release":
		close(fs.released)
	case "slow":
		close(fs.waiting)
		select {
		case <-fs.released:
		case <-interrupt:
			return fuse.EINTR
		}
	}
	return fuse.ENOENT
}

func (m *Mount) stat(name string) error {
	return unix.Stat(filepath.Join(m.entry.Dir, name), new(unix.Stat_t))
}

// holdUpReader returns once the reader is in the middle of answering a lone caller.
func holdUpReader(t *testing.T) (m *Mount, answer <-chan error) {
	t.Helper()
	fs := slowFS{emptyFS{fuse.NewDefaultRawFileSystem()}, make(chan struct{}), make(chan struct{})}
	m = mountFor(t, t.TempDir(), fs, Options{})
	slow := make(chan error, 1)
	go func() {
		runtime.LockOSThread() // the kernel names a caller by its thread
		_ = m.stat("first")
		slow <- m.stat("slow")
	}()
	<-fs.waiting
	return m, slow
}

func TestSlowAnswerHoldsUpNoOther(t *testing.T) {
	m, answer := holdUpReader(t)
	for _, err := range []error{m.stat("release"), <-answer} {
		if !errors.Is(err, unix.ENOENT) {
			t.Errorf("stat = %v", err)
		}
	}
}

func TestEndOfConnectionInterruptsAnswers(t *testing.T) {
	m, answer := holdUpReader(t)
	if err := unix.Unmount(m.entry.Dir, unix.MNT_FORCE|unix.MNT_DETACH); err != nil {
		t.Fatal(err)
	}
	<-m.Done()
	if err := <-answer; !errors.Is(err, unix.ECONNABORTED) {
		t.Errorf("stat = %v", err)
	}
}

func TestManyCallersAreAllAnswered(t *testing.T) {
	m := mountEmpty(t, t.TempDir(), Options{})
	var callers sync.WaitGroup
	for caller := range 4 * maxIdle {
		callers.Go(func() {
			for i := range 200 {
				if err := m.stat(fmt.Sprint(caller, "-", i)); !errors.Is(err, unix.ENOENT) {
					t.Errorf("stat = %v", err)
				}
			}
		})
	}
	callers.Wait()
}
