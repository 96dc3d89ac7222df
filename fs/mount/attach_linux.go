package mount

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"strings"

	"golang.org/x/sys/unix"
)

const device = "/dev/fuse"

// flagBits holds the generic options that both mount(2) and fusermount3 take. Those with no bit are the defaults, or
// make no difference here.
var flagBits = map[string]uintptr{
	"noexec": unix.MS_NOEXEC, "noatime": unix.MS_NOATIME, "sync": unix.MS_SYNCHRONOUS, "dirsync": unix.MS_DIRSYNC,
	"exec": 0, "atime": 0, "async": 0, "nosuid": 0, "nodev": 0,
	"relatime": 0, "norelatime": 0, "strictatime": 0, "nostrictatime": 0, "diratime": 0, "nodiratime": 0,
	"lazytime": 0, "nolazytime": 0,
}

// IsFlag reports whether Options.Flags accepts option.
func IsFlag(option string) bool {
	_, ok := flagBits[option]
	return ok
}

// Check fails with ErrNoFUSE if this user cannot mount on this machine.
func Check() error {
	fd, err := openDevice()
	if err != nil {
		return err
	}
	_ = unix.Close(fd)
	if os.Geteuid() != 0 {
		_, err = fusermount()
	}
	return err
}

func openDevice() (int, error) {
	fd, err := unix.Open(device, unix.O_RDWR|unix.O_CLOEXEC, 0)
	switch {
	case err == nil:
		return fd, nil
	case errors.Is(err, fs.ErrPermission):
		return -1, fmt.Errorf("%w: this user may not open %s; to allow it: sudo chmod 666 %[2]s", ErrNoFUSE, device)
	default:
		return -1, fmt.Errorf("%w: %s: %w; run: sudo apt install fuse3 && sudo modprobe fuse "+
			"(a container needs --device %[2]s)", ErrNoFUSE, device, err)
	}
}

// fusermount finds the setuid helper, also with the empty PATH that mount(8) gives.
func fusermount() (string, error) {
	for _, name := range []string{"fusermount3", "/usr/bin/fusermount3", "/bin/fusermount3"} {
		if path, err := exec.LookPath(name); err == nil {
			return path, nil
		}
	}
	return "", fmt.Errorf("%w: fusermount3 is not installed; run: sudo apt install fuse3", ErrNoFUSE)
}

// attach mounts dir for a user and returns the connection. go-fuse could, but its descriptor leaks into children and
// fusermount3's complaints go to the daemon's stderr and not into the error.
func attach(dir string, o Options, uid, gid int) (int, error) {
	flags := uintptr(unix.MS_NOSUID | unix.MS_NODEV)
	named := []string{"nosuid", "nodev"}
	for _, flag := range o.Flags {
		bit, ok := flagBits[flag]
		if !ok {
			return -1, fmt.Errorf("unknown mount option %q", flag)
		}
		if bit != 0 {
			flags, named = flags|bit, append(named, flag)
		}
	}
	if o.ReadOnly {
		flags, named = flags|unix.MS_RDONLY, append(named, "ro")
	}
	data := fmt.Sprintf("default_permissions,max_read=%d", maxTransfer)
	if o.AllowOther || o.AllowRoot {
		data += ",allow_other"
	}
	fd, err := openDevice()
	if err != nil {
		return -1, err
	}
	err = unix.Mount(o.Source, dir, Type, flags,
		fmt.Sprintf("fd=%d,rootmode=40000,user_id=%d,group_id=%d,%s", fd, uid, gid, data))
	if err == nil {
		return fd, nil
	}
	_ = unix.Close(fd)
	if !errors.Is(err, unix.EPERM) {
		return -1, err
	}
	source := strings.NewReplacer(`\`, `\\`, `,`, `\,`).Replace(o.Source)
	return attachAsUser(dir, strings.Join(append(named, data, "subtype="+subtype, "fsname="+source), ","))
}

// attachAsUser has fusermount3 mount dir and pass the connection back over a socket.
func attachAsUser(dir, options string) (int, error) {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_SEQPACKET|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return -1, err
	}
	defer func() { _ = unix.Close(pair[0]) }()
	theirs := os.NewFile(uintptr(pair[1]), "fusermount3")
	err = runFusermount([]*os.File{theirs}, "-o", options, "--", dir)
	_ = theirs.Close()
	if err != nil {
		return -1, err
	}
	control := make([]byte, unix.CmsgSpace(4))
	_, n, _, _, err := unix.Recvmsg(pair[0], make([]byte, 1), control, unix.MSG_CMSG_CLOEXEC|unix.MSG_DONTWAIT)
	if err != nil {
		return -1, fmt.Errorf("hear from fusermount3: %w", err)
	}
	if messages, _ := unix.ParseSocketControlMessage(control[:n]); len(messages) == 1 {
		if fds, _ := unix.ParseUnixRights(&messages[0]); len(fds) == 1 {
			return fds[0], nil
		}
	}
	return -1, errors.New("fusermount3 sent no connection")
}

// detach unmounts dir once; with force, even while it is in use.
func detach(dir string, force bool) error {
	flags, args := unix.UMOUNT_NOFOLLOW, "-u"
	if force {
		flags, args = flags|unix.MNT_DETACH|unix.MNT_FORCE, "-uz"
	}
	err := unix.Unmount(dir, flags)
	if errors.Is(err, unix.EPERM) {
		err = runFusermount(nil, args, "--", dir)
	}
	if err == nil {
		return nil
	}
	if errors.Is(err, unix.EBUSY) {
		err = ErrBusy
	}
	return fmt.Errorf("unmount %s: %w", dir, err)
}

func runFusermount(files []*os.File, args ...string) error {
	path, err := fusermount()
	if err != nil {
		return err
	}
	cmd := exec.Command(path, args...)
	cmd.Env = []string{"_FUSE_COMMFD=3", "LC_ALL=C"}
	cmd.ExtraFiles = files
	said, err := cmd.CombinedOutput()
	switch said = bytes.TrimSpace(said); {
	case err == nil:
		return nil
	case bytes.HasSuffix(said, []byte("busy")): // its exit status is 1 whatever went wrong
		return unix.EBUSY
	default:
		return fmt.Errorf("%s (%w)", said, err)
	}
}
