package drawer

import (
	"context"
	"errors"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"longdrawer/fs/mount"
	"longdrawer/store/tree"
)

// entry gives the kernel a node, which was read from the tree after the kernel's epoch was. What the echo helper is
// given is never cached, so that the next program to come has to ask, and is seen to look.
func (fs *filesystem) entry(in *fuse.InHeader, node *tree.Node, epoch uint64, out *fuse.EntryOut) {
	helper := fs.echoes.isHelper(in.Pid)
	fs.kernel.remember(node, !helper)
	out.NodeId, out.Attr = uint64(node.Ino), fs.current(node, epoch)
	if !helper {
		out.SetAttrTimeout(cacheTime)
	}
	fs.setNameTimeout(in, out)
}

// setNameTimeout lets the kernel cache a name or its absence, unless the echo helper needs to be told otherwise.
func (fs *filesystem) setNameTimeout(in *fuse.InHeader, out *fuse.EntryOut) {
	if !fs.echoes.isHelper(in.Pid) && !fs.echoes.scene.Load().involves(tree.Ino(in.NodeId)) {
		out.SetEntryTimeout(cacheTime)
	}
}

func (fs *filesystem) Lookup(_ <-chan struct{}, in *fuse.InHeader, name string, out *fuse.EntryOut) fuse.Status {
	if len(name) > tree.MaxName {
		return fuse.Status(unix.ENAMETOOLONG)
	}
	epoch := fs.kernel.epoch.Load()
	node, err := fs.retries.lookup(in.Pid, tree.Ino(in.NodeId), name)
	switch {
	case err == nil:
		fs.entry(in, &node, epoch, out)
	case errors.Is(err, tree.ErrNotExist):
		fs.setNameTimeout(in, out) // node 0 is an absence that can be cached
	default:
		return fs.status(in, err)
	}
	return fuse.OK
}

func (fs *filesystem) Forget(node, lookups uint64) { fs.kernel.forget(tree.Ino(node), lookups) }

func (fs *filesystem) create(in *fuse.InHeader, name string, spec tree.Spec, out *fuse.EntryOut) (tree.Node, error) {
	spec.UID, spec.GID = in.Uid, in.Gid
	epoch := fs.kernel.epoch.Load()
	node, err := fs.tree.Create(tree.Ino(in.NodeId), name, spec)
	if err == nil {
		fs.entry(in, &node, epoch, out)
	}
	return node, err
}

func (fs *filesystem) Mknod(_ <-chan struct{}, in *fuse.MknodIn, name string, out *fuse.EntryOut) fuse.Status {
	_, err := fs.create(&in.InHeader, name, tree.Spec{Mode: in.Mode, Rdev: in.Rdev}, out)
	return fs.status(&in.InHeader, err)
}

func (fs *filesystem) Mkdir(_ <-chan struct{}, in *fuse.MkdirIn, name string, out *fuse.EntryOut) fuse.Status {
	_, err := fs.create(&in.InHeader, name, tree.Spec{Mode: in.Mode&^tree.TypeMask | tree.TypeDir}, out)
	return fs.status(&in.InHeader, err)
}

func (fs *filesystem) Symlink(_ <-chan struct{}, in *fuse.InHeader, target, name string, out *fuse.EntryOut) fuse.Status {
	_, err := fs.create(in, name, tree.Spec{Mode: tree.TypeSymlink | 0o777, Target: target}, out)
	return fs.status(in, err)
}

func (fs *filesystem) Readlink(_ <-chan struct{}, in *fuse.InHeader) ([]byte, fuse.Status) {
	node, err := fs.tree.Get(tree.Ino(in.NodeId))
	return []byte(node.Target), fs.status(in, err)
}

func (fs *filesystem) Link(cancel <-chan struct{}, in *fuse.LinkIn, name string, out *fuse.EntryOut) fuse.Status {
	ctx, release := mount.Context(cancel)
	defer release()
	ino := tree.Ino(in.Oldnodeid)
	if err := fs.files.saveIfOpen(ctx, ino); err != nil {
		return fs.status(&in.InHeader, err)
	}
	epoch := fs.kernel.epoch.Load()
	node, err := fs.tree.Link(ino, tree.Ino(in.NodeId), name)
	if err == nil {
		fs.entry(&in.InHeader, &node, epoch, out)
	}
	return fs.status(&in.InHeader, err)
}

func (fs *filesystem) Unlink(_ <-chan struct{}, in *fuse.InHeader, name string) fuse.Status {
	fs.awaitClosed(tree.Ino(in.NodeId), name)
	return fs.status(in, fs.tree.Unlink(tree.Ino(in.NodeId), name))
}

func (fs *filesystem) Rmdir(_ <-chan struct{}, in *fuse.InHeader, name string) fuse.Status {
	return fs.status(in, fs.tree.Rmdir(tree.Ino(in.NodeId), name))
}

var renameModes = map[uint32]tree.RenameMode{
	0: tree.Replace, unix.RENAME_NOREPLACE: tree.NoReplace, unix.RENAME_EXCHANGE: tree.Exchange,
}

func (fs *filesystem) Rename(cancel <-chan struct{}, in *fuse.RenameIn, name, newName string) fuse.Status {
	mode, ok := renameModes[in.Flags]
	if !ok {
		return fuse.EINVAL
	}
	ctx, release := mount.Context(cancel)
	defer release()
	parent, newParent := tree.Ino(in.NodeId), tree.Ino(in.Newdir)
	fs.awaitClosed(newParent, newName)
	err := fs.saveNamed(ctx, parent, name)
	if err == nil && mode == tree.Exchange {
		err = fs.saveNamed(ctx, newParent, newName)
	}
	if err == nil {
		err = fs.tree.Rename(parent, name, newParent, newName, mode)
	}
	return fs.status(&in.InHeader, err)
}

// awaitClosed is for a name that is about to lose its file.
func (fs *filesystem) awaitClosed(parent tree.Ino, name string) {
	if fs.files.closing.isEmpty() {
		return
	}
	if node, err := fs.tree.Lookup(parent, name); err == nil {
		fs.files.closing.awaitFile(node.Ino)
	}
}

// saveNamed saves a file that is about to be renamed while open, as gio does, so that a crash cannot leave an empty
// file in place of the one that it replaces.
func (fs *filesystem) saveNamed(ctx context.Context, parent tree.Ino, name string) error {
	node, err := fs.tree.Lookup(parent, name)
	if err != nil {
		return err
	}
	return fs.files.saveIfOpen(ctx, node.Ino)
}
