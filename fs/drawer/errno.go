package drawer

import (
	"context"
	"errors"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"

	"longdrawer/store/tree"
)

var errClosed = errors.New("the drawer is closed")

var errnos = []struct {
	cause error
	errno syscall.Errno
}{
	{tree.ErrNotExist, syscall.ENOENT},
	{tree.ErrExist, syscall.EEXIST},
	{tree.ErrNotDir, syscall.ENOTDIR},
	{tree.ErrIsDir, syscall.EISDIR},
	{tree.ErrNotEmpty, syscall.ENOTEMPTY},
	{tree.ErrInvalid, syscall.EINVAL},
	{tree.ErrNameTooLong, syscall.ENAMETOOLONG},
	{tree.ErrStale, syscall.ESTALE},
	{tree.ErrNoXattr, syscall.ENODATA},
	{tree.ErrXattrSize, syscall.ENOSPC},
	{tree.ErrLinks, syscall.EMLINK},
	{syscall.ENOSPC, syscall.ENOSPC},
	{syscall.EDQUOT, syscall.EDQUOT},
	{syscall.EFBIG, syscall.EFBIG},
	{context.Canceled, syscall.EINTR},
	{errClosed, syscall.ENOTCONN},
}

// status is the one place where errors become errno. What has no errno of its own is logged.
func (fs *filesystem) status(in *fuse.InHeader, err error) fuse.Status {
	if err == nil {
		return fuse.OK
	}
	if errors.Is(err, tree.ErrStale) {
		fs.retries.expect(in.Pid)
	}
	for _, known := range errnos {
		if errors.Is(err, known.cause) {
			return fuse.Status(known.errno)
		}
	}
	fs.log.Warn("a program got an I/O error", "node", in.NodeId, "pid", in.Pid, "error", err)
	return fuse.EIO
}
