package drawer

import (
	"context"
	"errors"
	"math"
	"syscall"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"

	"longdrawer/fs/mount"
	"longdrawer/store/tree"
)

const (
	blockSize = 4096
	// transferSize is st_blksize for files. Programs size their buffers by it, and each buffer is a request.
	transferSize = 128 << 10
	groupExec    = 0o010
)

func attrOf(node *tree.Node) fuse.Attr {
	attr := fuse.Attr{
		Ino: node.Serial, Mode: node.Mode, Nlink: node.Nlink, Rdev: node.Rdev,
		Owner: fuse.Owner{Uid: node.UID, Gid: node.GID}, Blksize: transferSize,
	}
	setSize(&attr, node.Size())
	if node.IsDir() {
		attr.Blksize = blockSize
		setSize(&attr, blockSize)
	}
	attr.Atime, attr.Atimensec = splitTime(node.Atime)
	attr.Mtime, attr.Mtimensec = splitTime(node.Mtime)
	attr.Ctime, attr.Ctimensec = splitTime(node.Ctime)
	return attr
}

func setSize(attr *fuse.Attr, size int64) {
	attr.Size = uint64(size)
	attr.Blocks = (attr.Size + blockSize - 1) / blockSize * (blockSize / 512)
}

func splitTime(ns int64) (sec uint64, nsec uint32) {
	t := time.Unix(0, ns)
	return uint64(t.Unix()), uint32(t.Nanosecond())
}

// joinTime clamps to the years 1678 to 2262, as other filesystems clamp to their range.
func joinTime(t time.Time) int64 {
	const limit = math.MaxInt64/int64(time.Second) - 1
	return min(max(t.Unix(), -limit), limit)*int64(time.Second) + int64(t.Nanosecond())
}

// current is what stat shows of a node that was read from the tree after the kernel's epoch was.
func (fs *filesystem) current(node *tree.Node, epoch uint64) fuse.Attr {
	unsaved, dirty := fs.files.unsaved(node.Ino)
	if fs.kernel.epoch.Load() != epoch {
		if again, err := fs.tree.Get(node.Ino); err == nil {
			node = &again
		}
	}
	attr := attrOf(node)
	if fs.private && node.Ino == tree.Root {
		attr.Mode &^= 0o077
	}
	if dirty {
		setSize(&attr, unsaved.size)
		attr.Mtime, attr.Mtimensec = splitTime(unsaved.mtime)
		attr.Ctime, attr.Ctimensec = splitTime(max(node.Ctime, unsaved.written))
	}
	return attr
}

func (fs *filesystem) GetAttr(_ <-chan struct{}, in *fuse.GetAttrIn, out *fuse.AttrOut) fuse.Status {
	ino, epoch := tree.Ino(in.NodeId), fs.kernel.epoch.Load()
	node, err := fs.tree.Get(ino)
	if errors.Is(err, tree.ErrStale) {
		// A removed working directory, or a FIFO unlinked while open.
		if attr, ok := fs.kernel.remains(ino); ok {
			out.Attr = attr
			return fuse.OK
		}
	}
	if err == nil {
		out.Attr = fs.current(&node, epoch)
		out.SetTimeout(cacheTime)
	}
	return fs.status(&in.InHeader, err)
}

func (fs *filesystem) SetAttr(cancel <-chan struct{}, in *fuse.SetAttrIn, out *fuse.AttrOut) fuse.Status {
	ctx, release := mount.Context(cancel)
	defer release()
	epoch := fs.kernel.epoch.Load()
	node, err := fs.setAttr(ctx, in)
	if err == nil {
		out.Attr = fs.current(&node, epoch)
		out.SetTimeout(cacheTime)
	}
	return fs.status(&in.InHeader, err)
}

func (fs *filesystem) setAttr(ctx context.Context, in *fuse.SetAttrIn) (node tree.Node, err error) {
	ino, attrs := tree.Ino(in.NodeId), requestedAttrs(in)
	// A request with nothing in it is how the kernel passes on chown(-1, -1) and a write to a setuid file.
	if in.Valid&fuse.FATTR_KILL_SUIDGID != 0 || in.Valid&^fuse.FATTR_FH == 0 {
		if _, err := fs.dropPrivileges(ino); err != nil {
			return node, err
		}
	}
	if size, ok := in.GetSize(); ok {
		if err := fs.truncate(ctx, ino, int64(size), in.Valid&fuse.FATTR_FH == 0); err != nil {
			return node, err
		}
		if in.Valid&fuse.FATTR_MTIME_NOW != 0 {
			attrs.Mtime = nil
		}
		if attrs == (tree.Attrs{}) {
			return fs.tree.Get(ino)
		}
	}
	err = fs.files.restyle(ctx, ino, attrs.Mtime, func() (err error) {
		node, err = fs.tree.SetAttrs(ino, attrs)
		return err
	})
	return node, err
}

func requestedAttrs(in *fuse.SetAttrIn) (attrs tree.Attrs) {
	if mode, ok := in.GetMode(); ok {
		attrs.Mode = &mode
	}
	if uid, ok := in.GetUID(); ok {
		attrs.UID = &uid
	}
	if gid, ok := in.GetGID(); ok {
		attrs.GID = &gid
	}
	if atime, ok := in.GetATime(); ok {
		attrs.Atime = new(joinTime(atime))
	}
	if mtime, ok := in.GetMTime(); ok {
		attrs.Mtime = new(joinTime(mtime))
	}
	return attrs
}

// dropPrivileges clears the setuid and setgid bits, which CAP_HANDLE_KILLPRIV_V2 leaves to us.
func (fs *filesystem) dropPrivileges(ino tree.Ino) (changed bool, err error) {
	node, err := fs.tree.Get(ino)
	if err != nil || node.IsDir() {
		return false, err
	}
	mode := node.Mode &^ syscall.S_ISUID
	if mode&groupExec != 0 {
		mode &^= syscall.S_ISGID
	}
	if mode == node.Mode {
		return false, nil
	}
	_, err = fs.tree.SetAttrs(ino, tree.Attrs{Mode: new(mode &^ tree.TypeMask)})
	return true, err
}

// StatFs shows the disk that holds the store. There is no limit on files but space.
func (fs *filesystem) StatFs(_ <-chan struct{}, _ *fuse.InHeader, out *fuse.StatfsOut) fuse.Status {
	space := fs.content.Space()
	blocks, free := uint64(space.Total)/blockSize, uint64(space.Free)/blockSize
	*out = fuse.StatfsOut{
		Blocks: blocks, Bfree: free, Bavail: free, Files: blocks, Ffree: free,
		Bsize: blockSize, Frsize: blockSize, NameLen: tree.MaxName,
	}
	return fuse.OK
}
