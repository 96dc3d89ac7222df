package drawer

import (
	"errors"
	"sync"

	"github.com/hanwen/go-fuse/v2/fuse"

	"longdrawer/store/tree"
)

// minEntrySize is the room that the shortest name takes in an answer, with its attributes.
const minEntrySize = 160

// dots is how many entries come before the names: "." and "..".
const dots = 2

// listing is an open directory. An offset stands for the name given at that position, and reading goes on after that
// name, so nothing is skipped or repeated when others come and go. The kernel is not let cache listings: it would
// hand one listing's offsets to another.
type listing struct {
	mu    sync.Mutex
	names []string
	ended bool // nothing follows names
}

func (fs *filesystem) OpenDir(_ <-chan struct{}, _ *fuse.OpenIn, out *fuse.OpenOut) fuse.Status {
	out.Fh = fs.listings.add(&listing{})
	return fuse.OK
}

func (fs *filesystem) ReleaseDir(in *fuse.ReleaseIn) { fs.listings.take(in.Fh) }

func (fs *filesystem) FsyncDir(_ <-chan struct{}, in *fuse.FsyncIn) fuse.Status {
	return fs.status(&in.InHeader, fs.sync())
}

// ReadDirPlus is the only listing that the kernel asks for, since it is not offered the choice.
func (fs *filesystem) ReadDirPlus(_ <-chan struct{}, in *fuse.ReadIn, out *fuse.DirEntryList) fuse.Status {
	l := fs.listings.get(in.Fh)
	l.mu.Lock()
	defer l.mu.Unlock()
	err := fs.listDots(in, out)
	if err == nil {
		err = fs.listNames(l, in, out)
	}
	if errors.Is(err, tree.ErrStale) {
		return fuse.ENOENT // as for any removed directory
	}
	return fs.status(&in.InHeader, err)
}

func (fs *filesystem) listDots(in *fuse.ReadIn, out *fuse.DirEntryList) (err error) {
	for offset := in.Offset; offset < dots; offset++ {
		dir := tree.Ino(in.NodeId)
		if offset == 1 && dir != tree.Root {
			if dir, err = fs.tree.Parent(dir); err != nil {
				return err
			}
		}
		node, err := fs.tree.Get(dir)
		if err != nil {
			return err
		}
		out.AddDirLookupEntry(fuse.DirEntry{Name: ".."[:offset+1], Mode: node.Mode, Ino: node.Serial})
	}
	return nil
}

func (fs *filesystem) listNames(l *listing, in *fuse.ReadIn, out *fuse.DirEntryList) error {
	dir, limit := tree.Ino(in.NodeId), int(in.Size/minEntrySize)
	position := max(in.Offset, dots) - dots
	if position < uint64(len(l.names)) || position == 0 && in.Offset < dots {
		l.names, l.ended = l.names[:position], false
	}
	for !l.ended {
		epoch := fs.kernel.epoch.Load()
		entries, err := fs.tree.List(dir, l.last(), limit)
		if err != nil {
			return err
		}
		for i := range entries {
			e := &entries[i]
			if uint64(len(l.names)) >= position { // else this is a seek beyond what was read
				slot := out.AddDirLookupEntry(fuse.DirEntry{Name: e.Name, Mode: e.Mode, Ino: e.Serial})
				if slot == nil {
					return nil
				}
				fs.entry(&in.InHeader, &e.Node, epoch, slot)
			}
			l.names = append(l.names, e.Name)
		}
		if l.ended = len(entries) < limit; uint64(len(l.names)) > position {
			break
		}
	}
	return nil
}

func (l *listing) last() string {
	if len(l.names) == 0 {
		return ""
	}
	return l.names[len(l.names)-1]
}
