package mounttest

import (
	"sync"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"

	"longdrawer/fs/mount"
)

// Sink mounts on dir a filesystem that takes new files and keeps nothing but their types and sizes. It gets the
// requests that the drawer would, so its time is what the kernel alone costs.
func Sink(dir string) (*mount.Mount, error) {
	fs := &sink{RawFileSystem: fuse.NewDefaultRawFileSystem(), nodes: []fuse.Attr{fuse.FUSE_ROOT_ID: {Mode: fuse.S_IFDIR | 0o755}}, names: map[place]uint64{}}
	return mount.New(dir, fs, mount.Options{Capabilities: fuse.CAP_HANDLE_KILLPRIV_V2})
}

type sink struct {
	fuse.RawFileSystem
	mu    sync.Mutex
	nodes []fuse.Attr // by id; the first stands for a name that is free
	names map[place]uint64
}

type place struct {
	dir  uint64
	name string
}

func (*sink) Connect(*mount.Kernel) {}

func (s *sink) Lookup(_ <-chan struct{}, in *fuse.InHeader, name string, out *fuse.EntryOut) fuse.Status {
	s.mu.Lock()
	defer s.mu.Unlock()
	out.NodeId = s.names[place{in.NodeId, name}]
	out.Attr = s.nodes[out.NodeId]
	out.SetEntryTimeout(time.Hour)
	out.SetAttrTimeout(time.Hour)
	return fuse.OK
}

func (s *sink) add(in *fuse.InHeader, name string, mode uint32, out *fuse.EntryOut) fuse.Status {
	s.mu.Lock()
	s.names[place{in.NodeId, name}] = uint64(len(s.nodes))
	s.nodes = append(s.nodes, fuse.Attr{Mode: mode, Nlink: 1})
	s.mu.Unlock()
	return s.Lookup(nil, in, name, out)
}

func (s *sink) Mkdir(_ <-chan struct{}, in *fuse.MkdirIn, name string, out *fuse.EntryOut) fuse.Status {
	return s.add(&in.InHeader, name, fuse.S_IFDIR|in.Mode, out)
}

func (s *sink) Create(_ <-chan struct{}, in *fuse.CreateIn, name string, out *fuse.CreateOut) fuse.Status {
	out.OpenFlags = fuse.FOPEN_DIRECT_IO
	return s.add(&in.InHeader, name, fuse.S_IFREG|in.Mode, &out.EntryOut)
}

func (s *sink) GetAttr(_ <-chan struct{}, in *fuse.GetAttrIn, out *fuse.AttrOut) fuse.Status {
	s.mu.Lock()
	defer s.mu.Unlock()
	out.Attr = s.nodes[in.NodeId]
	out.SetTimeout(time.Hour)
	return fuse.OK
}

func (s *sink) SetAttr(_ <-chan struct{}, in *fuse.SetAttrIn, out *fuse.AttrOut) fuse.Status {
	return s.GetAttr(nil, &fuse.GetAttrIn{InHeader: in.InHeader}, out)
}

func (s *sink) Write(_ <-chan struct{}, in *fuse.WriteIn, _ []byte) (uint32, fuse.Status) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.nodes[in.NodeId].Size = in.Offset + uint64(in.Size)
	return in.Size, fuse.OK
}

func (*sink) Flush(<-chan struct{}, *fuse.FlushIn) fuse.Status { return fuse.OK }
