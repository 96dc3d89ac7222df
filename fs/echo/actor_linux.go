package echo

import (
	"strings"

	"golang.org/x/sys/unix"
)

const walkFlags = unix.O_PATH | unix.O_DIRECTORY | unix.O_NOFOLLOW | unix.O_CLOEXEC

// actor makes the helper's system calls.
type actor struct {
	dir  string
	root int // open only during a run of acts
}

func (a *actor) perform(act Act) error {
	if act.Verb == Leave {
		a.leave()
		return nil
	}
	dir, err := a.enter(act.At.Dir, act.Proof)
	if err != nil {
		return err
	}
	defer closeFD(dir)
	switch name := act.At.Name; {
	case act.Verb == Create && act.IsDir:
		return unix.Mkdirat(dir, name, 0o700)
	case act.Verb == Create:
		return unix.Mknodat(dir, name, unix.S_IFREG|0o600, 0)
	case act.Verb == Write:
		return write(dir, name, act.Proof)
	case act.Verb == Touch:
		return touch(dir, name, act.Proof)
	case act.Verb == Remove && act.IsDir:
		return unix.Unlinkat(dir, name, unix.AT_REMOVEDIR)
	case act.Verb == Remove:
		return unix.Unlinkat(dir, name, 0)
	case act.Verb == Move || act.Verb == Carry:
		return a.move(act, dir)
	default:
		return unix.Fstatat(dir, name, new(unix.Stat_t), unix.AT_SYMLINK_NOFOLLOW)
	}
}

// enter opens a directory a step at a time, so that its depth has no limit.
func (a *actor) enter(path string, proof uint64) (int, error) {
	if a.root < 0 {
		root, err := openMount(a.dir)
		if err != nil {
			return -1, err
		}
		a.root = root
	}
	dir, err := unix.FcntlInt(uintptr(a.root), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return -1, err
	}
	for name := range strings.FieldsFuncSeq(path, func(r rune) bool { return r == '/' }) {
		next, err := unix.Openat(dir, name, walkFlags, 0)
		closeFD(dir)
		if err != nil {
			return -1, err
		}
		dir = next
	}
	return proven(dir, proof)
}

// openMount prefers a private copy of the mount, which does not make umount find it busy. Only root may have one.
func openMount(dir string) (int, error) {
	if fd, err := unix.OpenTree(unix.AT_FDCWD, dir, unix.OPEN_TREE_CLONE|unix.OPEN_TREE_CLOEXEC|unix.AT_NO_AUTOMOUNT); err == nil {
		return fd, nil
	}
	return unix.Open(dir, walkFlags, 0)
}

func (a *actor) leave() {
	if a.root >= 0 {
		closeFD(a.root)
		a.root = -1
	}
}

// proven returns fd if the filesystem expects us there, and otherwise closes it.
func proven(fd int, proof uint64) (int, error) {
	var st unix.Statfs_t
	if unix.Fstatfs(fd, &st) != nil || st.Files != proof {
		closeFD(fd)
		return -1, unix.ESTALE
	}
	return fd, nil
}

func openProven(dir int, name string, flags int, proof uint64) (int, error) {
	fd, err := unix.Openat(dir, name, flags|unix.O_NOFOLLOW|unix.O_CLOEXEC, 0)
	if err != nil {
		return -1, err
	}
	return proven(fd, proof)
}

func write(dir int, name string, proof uint64) error {
	fd, err := openProven(dir, name, unix.O_WRONLY|unix.O_NONBLOCK, proof)
	if err != nil {
		return err
	}
	defer closeFD(fd)
	_, err = unix.Write(fd, []byte{0})
	return err
}

func touch(dir int, name string, proof uint64) error {
	fd, err := openProven(dir, name, unix.O_PATH, proof)
	if err != nil {
		return err
	}
	defer closeFD(fd)
	return unix.UtimesNanoAt(fd, "", nil, unix.AT_EMPTY_PATH)
}

func (a *actor) move(act Act, to int) error {
	from, err := a.enter(act.From.Dir, act.Proof)
	if err != nil {
		return err
	}
	defer closeFD(from)
	if act.Verb == Carry {
		carried, err := openProven(from, act.From.Name, unix.O_PATH, act.Proof)
		if err != nil {
			return err
		}
		defer closeFD(carried)
	}
	return unix.Renameat(from, act.From.Name, to, act.At.Name)
}

func closeFD(fd int) { _ = unix.Close(fd) }
