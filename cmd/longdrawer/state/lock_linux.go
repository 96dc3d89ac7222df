package state

import (
	"errors"
	"fmt"
	"os"
	"os/user"
	"strconv"

	"golang.org/x/sys/unix"
)

// ErrLocked reports that a daemon or another command has the folder open.
var ErrLocked = errors.New("in use by another longdrawer process")

// Lock takes the folder for this process until unlock is called or the process ends.
func (d Dir) Lock() (unlock func() error, err error) {
	f, err := os.Open(string(d))
	if err != nil {
		return nil, err
	}
	if err := unix.Flock(int(f.Fd()), unix.LOCK_EX|unix.LOCK_NB); err != nil {
		_ = f.Close()
		if errors.Is(err, unix.EWOULDBLOCK) {
			err = ErrLocked
		}
		return nil, fmt.Errorf("%s: %w", d, err)
	}
	return f.Close, nil
}

// Owner returns the user id that owns the folder.
func (d Dir) Owner() (uid int, err error) {
	var st unix.Stat_t
	err = unix.Stat(string(d), &st)
	return int(st.Uid), err
}

// checkOwner stops root, too: files that it made in the folder would lock the owner out.
func (d Dir) checkOwner() error {
	uid, err := d.Owner()
	if err != nil || uid == os.Geteuid() {
		return nil // whoever opens a file in it reports that better
	}
	name := strconv.Itoa(uid)
	if u, err := user.LookupId(name); err == nil {
		name = u.Username
	}
	return fmt.Errorf("%s belongs to another user; run the command as %s, or name your own folder with --state", d, name)
}
