package drawer

import (
	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"longdrawer/fs/mount"
	"longdrawer/store/tree"
)

// foreignXattr answers for the namespaces that do not travel. It is not ENODATA, so that ls stops asking about each
// file's label and ACL, and cp -a falls back to chmod in silence.
const foreignXattr = fuse.ENOTSUP

func (fs *filesystem) xattr(ino tree.Ino, name string) ([]byte, error) {
	node, err := fs.tree.Get(ino)
	if err != nil {
		return nil, err
	}
	for _, x := range node.Xattrs {
		if string(x.Name) == name {
			return x.Value, nil
		}
	}
	return nil, tree.ErrNoXattr
}

func sized(dest, value []byte) (uint32, fuse.Status) {
	if copy(dest, value) < len(value) {
		return uint32(len(value)), fuse.ERANGE
	}
	return uint32(len(value)), fuse.OK
}

func (fs *filesystem) GetXAttr(_ <-chan struct{}, in *fuse.InHeader, name string, dest []byte) (uint32, fuse.Status) {
	if !tree.XattrTravels(name) {
		return 0, foreignXattr
	}
	value, err := fs.xattr(tree.Ino(in.NodeId), name)
	if err != nil {
		return 0, fs.status(in, err)
	}
	return sized(dest, value)
}

func (fs *filesystem) ListXAttr(_ <-chan struct{}, in *fuse.InHeader, dest []byte) (uint32, fuse.Status) {
	node, err := fs.tree.Get(tree.Ino(in.NodeId))
	if err != nil {
		return 0, fs.status(in, err)
	}
	var names []byte
	for _, x := range node.Xattrs {
		names = append(append(names, x.Name...), 0)
	}
	return sized(dest, names)
}

func (fs *filesystem) SetXAttr(cancel <-chan struct{}, in *fuse.SetXAttrIn, name string, value []byte) fuse.Status {
	if !tree.XattrTravels(name) {
		return foreignXattr
	}
	ino := tree.Ino(in.NodeId)
	switch _, err := fs.xattr(ino, name); {
	case err == nil && in.Flags&unix.XATTR_CREATE != 0:
		return fuse.Status(unix.EEXIST)
	case err != nil && in.Flags&unix.XATTR_REPLACE != 0:
		return fs.status(&in.InHeader, err)
	}
	ctx, release := mount.Context(cancel)
	defer release()
	value = append([]byte{}, value...) // the request's buffer is reused
	return fs.status(&in.InHeader, fs.files.restyle(ctx, ino, nil, func() error { return fs.tree.SetXattr(ino, name, value) }))
}

func (fs *filesystem) RemoveXAttr(cancel <-chan struct{}, in *fuse.InHeader, name string) fuse.Status {
	if !tree.XattrTravels(name) {
		return foreignXattr
	}
	ctx, release := mount.Context(cancel)
	defer release()
	ino := tree.Ino(in.NodeId)
	return fs.status(in, fs.files.restyle(ctx, ino, nil, func() error { return fs.tree.RemoveXattr(ino, name) }))
}
