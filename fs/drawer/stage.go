package drawer

import (
	"sync/atomic"

	"github.com/hanwen/go-fuse/v2/fuse"

	"longdrawer/fs/echo"
	"longdrawer/store/tree"
)

// A ghost is a node that exists only for the echo helper to create, write, move or remove, so that real files keep
// their cached pages and link counts, and can be executed meanwhile. Its id has these bits.
const (
	ghostBit    = 1 << 62
	ghostDirBit = 1
)

func isGhost(node uint64) bool { return node&ghostBit != 0 }

// scene is what the helper is to be told during one act.
type scene struct {
	verb     echo.Verb
	at, from place
	isDir    bool
	real     tree.Ino // the node that Touch or Carry is for
	proof    uint64   // random, and the ghost's id too
	// ghostFound says that the helper has looked the ghost up. If not, a local rename has put a real node in its way.
	ghostFound *atomic.Bool
}

// consent answers the helper's removal or move.
func (s *scene) consent() fuse.Status {
	if s.ghostFound != nil && s.ghostFound.Load() {
		return fuse.OK
	}
	return fuse.EBUSY
}

func (s *scene) involves(dir tree.Ino) bool {
	return s != nil && (dir == s.at.dir || dir == s.from.dir)
}

func (s *scene) ghost() uint64 {
	if s.isDir {
		return s.proof | ghostDirBit
	}
	return s.proof
}

// stage stands before the filesystem and plays along with the helper. It passes on only the helper's questions, never
// its changes. None of its answers may be cached, so any other process that meets one asks again and hears the truth.
type stage struct{ *filesystem }

// scene returns the act under way if the request is the helper's, and otherwise nil.
func (st stage) scene(in *fuse.InHeader) *scene {
	if !st.echoes.isHelper(in.Pid) {
		return nil
	}
	if s := st.echoes.scene.Load(); s != nil {
		return s
	}
	return &scene{}
}

func ghostAttr(node uint64, owner fuse.Owner) fuse.Attr {
	attr := fuse.Attr{Ino: node, Mode: tree.TypeFile | 0o600, Nlink: 1, Owner: owner}
	if node&ghostDirBit != 0 {
		attr.Mode, attr.Nlink = tree.TypeDir|0o700, 2
	}
	return attr
}

func giveGhost(s *scene, in *fuse.InHeader, out *fuse.EntryOut) fuse.Status {
	out.NodeId, out.Attr = s.ghost(), ghostAttr(s.ghost(), in.Owner)
	return fuse.OK
}

func (st stage) Lookup(cancel <-chan struct{}, in *fuse.InHeader, name string, out *fuse.EntryOut) fuse.Status {
	if s := st.scene(in); s != nil {
		switch asked := (place{tree.Ino(in.NodeId), name}); {
		case s.verb == echo.Carry && (asked == s.from || asked == s.at):
			return fuse.ENOENT
		case asked == s.from, asked == s.at && (s.verb == echo.Write || s.verb == echo.Remove):
			s.ghostFound.Store(true)
			return giveGhost(s, in, out)
		case asked == s.at && (s.verb == echo.Create || s.verb == echo.Move):
			return fuse.ENOENT
		}
	}
	return st.filesystem.Lookup(cancel, in, name, out)
}

func (st stage) GetAttr(cancel <-chan struct{}, in *fuse.GetAttrIn, out *fuse.AttrOut) fuse.Status {
	if isGhost(in.NodeId) {
		out.Attr = ghostAttr(in.NodeId, in.Owner)
		return fuse.OK
	}
	status := st.filesystem.GetAttr(cancel, in, out)
	if st.scene(&in.InHeader) != nil && !st.kernel.lookedAt(tree.Ino(in.NodeId)) {
		out.SetTimeout(0) // nothing would correct it
	}
	return status
}

func (st stage) SetAttr(cancel <-chan struct{}, in *fuse.SetAttrIn, out *fuse.AttrOut) fuse.Status {
	if st.scene(&in.InHeader) != nil {
		defer out.SetTimeout(0)
		return st.GetAttr(cancel, &fuse.GetAttrIn{InHeader: in.InHeader}, out)
	}
	return st.filesystem.SetAttr(cancel, in, out)
}

func (st stage) StatFs(cancel <-chan struct{}, in *fuse.InHeader, out *fuse.StatfsOut) fuse.Status {
	if s := st.scene(in); s != nil {
		if ino := tree.Ino(in.NodeId); s.involves(ino) || ino == s.real || in.NodeId == s.ghost() {
			out.Files = s.proof
		}
		return fuse.OK
	}
	return st.filesystem.StatFs(cancel, in, out)
}

func (st stage) Mknod(cancel <-chan struct{}, in *fuse.MknodIn, name string, out *fuse.EntryOut) fuse.Status {
	if s := st.scene(&in.InHeader); s != nil {
		return giveGhost(s, &in.InHeader, out)
	}
	return st.filesystem.Mknod(cancel, in, name, out)
}

func (st stage) Mkdir(cancel <-chan struct{}, in *fuse.MkdirIn, name string, out *fuse.EntryOut) fuse.Status {
	if s := st.scene(&in.InHeader); s != nil {
		return giveGhost(s, &in.InHeader, out)
	}
	return st.filesystem.Mkdir(cancel, in, name, out)
}

func (st stage) Unlink(cancel <-chan struct{}, in *fuse.InHeader, name string) fuse.Status {
	if s := st.scene(in); s != nil {
		return s.consent()
	}
	return st.filesystem.Unlink(cancel, in, name)
}

func (st stage) Rmdir(cancel <-chan struct{}, in *fuse.InHeader, name string) fuse.Status {
	if s := st.scene(in); s != nil {
		return s.consent()
	}
	return st.filesystem.Rmdir(cancel, in, name)
}

func (st stage) Rename(cancel <-chan struct{}, in *fuse.RenameIn, name, newName string) fuse.Status {
	switch s := st.scene(&in.InHeader); {
	case s == nil:
		return st.filesystem.Rename(cancel, in, name, newName)
	case s.verb == echo.Carry && s.stillHolds(st.tree): // the kernel keeps local programs off both names meanwhile
		return fuse.OK
	default:
		return s.consent()
	}
}

func (st stage) Open(cancel <-chan struct{}, in *fuse.OpenIn, out *fuse.OpenOut) fuse.Status {
	switch {
	case isGhost(in.NodeId):
		out.OpenFlags = fuse.FOPEN_DIRECT_IO | fuse.FOPEN_NOFLUSH
		return fuse.OK
	case st.scene(&in.InHeader) != nil:
		return fuse.EPERM
	}
	return st.filesystem.Open(cancel, in, out)
}

func (st stage) Write(cancel <-chan struct{}, in *fuse.WriteIn, data []byte) (uint32, fuse.Status) {
	if isGhost(in.NodeId) {
		return uint32(len(data)), fuse.OK
	}
	return st.filesystem.Write(cancel, in, data)
}

func (st stage) Flush(cancel <-chan struct{}, in *fuse.FlushIn) fuse.Status {
	if isGhost(in.NodeId) {
		return fuse.OK
	}
	return st.filesystem.Flush(cancel, in)
}

func (st stage) Release(cancel <-chan struct{}, in *fuse.ReleaseIn) {
	if !isGhost(in.NodeId) {
		st.filesystem.Release(cancel, in)
	}
}
