package export

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"

	"longdrawer/store/tree"
)

func setXattrs(f *os.File, xattrs []tree.Xattr) (err error) {
	for _, x := range xattrs {
		if tree.XattrTravels(string(x.Name)) {
			err = errors.Join(err, unix.Fsetxattr(int(f.Fd()), string(x.Name), x.Value, 0))
		}
	}
	return err
}

// touchLink sets the time of a symlink itself.
func touchLink(parent *os.Root, link tree.Entry) error {
	dir, err := parent.Open(".")
	if err != nil {
		return err
	}
	defer dir.Close()
	times := []unix.Timespec{{Nsec: unix.UTIME_OMIT}, unix.NsecToTimespec(link.Mtime)}
	return os.NewSyscallError("utimensat", unix.UtimesNanoAt(int(dir.Fd()), link.Name, times, unix.AT_SYMLINK_NOFOLLOW))
}

func syncFilesystem(f *os.File) error { return os.NewSyscallError("syncfs", unix.Syncfs(int(f.Fd()))) }
