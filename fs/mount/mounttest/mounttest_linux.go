// Package mounttest lets a test use a mount that its own process serves.
package mounttest

import (
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"

	"longdrawer/fs/mount"
)

// Use makes m safe for package os, and unmounts it when the test ends.
//
// os.Open offers each file to epoll without yielding to the scheduler, and the kernel then asks the filesystem, which
// can deadlock. After one refusal the kernel stops asking; go-fuse keeps a hidden file for giving it.
func Use(t testing.TB, m *mount.Mount) {
	t.Helper()
	t.Cleanup(func() {
		if err := m.Unmount(); err != nil {
			t.Errorf("%v (detach: %v)", err, m.Detach())
		}
	})
	fd, err := unix.Open(filepath.Join(m.Entry().Dir, ".go-fuse-epoll-hack"), unix.O_RDONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		t.Fatal(err)
	}
	_, _ = unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, 0)
	_ = unix.Close(fd)
}
