package mount

import (
	"fmt"
	"os"

	"golang.org/x/sys/unix"
)

// AttachFor, as root, mounts dir for another user's daemon to serve through Options.FD. Unlike fusermount3 it can
// mount on a folder of root's, as fstab and autofs need. Until the daemon answers, whatever touches dir waits.
func AttachFor(dir string, o Options, uid, gid int) (*os.File, error) {
	// The user may own the parent folder, and must not steer root's mount elsewhere with a symlink.
	point, err := unix.Open(dir, unix.O_PATH|unix.O_DIRECTORY|unix.O_NOFOLLOW|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("mount %s: %w", dir, err)
	}
	defer func() { _ = unix.Close(point) }()
	fd, err := attach(fmt.Sprintf("/proc/self/fd/%d", point), o, uid, gid)
	if err != nil {
		return nil, fmt.Errorf("mount %s: %w", dir, err)
	}
	return os.NewFile(uintptr(fd), device), nil
}

// Abandon takes away a mount that is known to be dead. Clear will not do for root, whom the kernel lets ask nothing
// of another user's mount, not even whether it answers.
func Abandon(dir string) error { return detach(dir, true) }
