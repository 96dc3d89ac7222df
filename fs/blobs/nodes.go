package blobs

import (
	"syscall"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"

	"longdrawer/store/catalog"
	"longdrawer/store/id"
)

// Node ids, which are also inode numbers.
const (
	rootDir uint64 = iota + fuse.FUSE_ROOT_ID
	nameDir
	hashDir
	firstFile
)

const (
	blockSize = 4096
	// ioSize is what programs such as cat and cp are told to read at a time.
	ioSize = 128 << 10
	// Attributes of a file never change. Its names do, and are looked up each time: telling the kernel to forget one takes
	// a lock that a killed daemon could not get out of.
	attrLife = 24 * time.Hour
)

var topDirs = map[string]uint64{"by-name": nameDir, "by-hash": hashDir}

// Lookup implements fuse.RawFileSystem.
func (f *FS) Lookup(_ <-chan struct{}, in *fuse.InHeader, name string, out *fuse.EntryOut) fuse.Status {
	node, ok := f.find(in.NodeId, name)
	if !ok {
		return fuse.ENOENT
	}
	if out.NodeId = node; node < firstFile {
		out.SetEntryTimeout(attrLife)
	}
	out.Attr = f.attrOf(node)
	out.SetAttrTimeout(attrLife)
	return fuse.OK
}

// GetAttr implements fuse.RawFileSystem.
func (f *FS) GetAttr(_ <-chan struct{}, in *fuse.GetAttrIn, out *fuse.AttrOut) fuse.Status {
	out.Attr = f.attrOf(in.NodeId)
	out.SetTimeout(attrLife)
	return fuse.OK
}

// StatFs implements fuse.RawFileSystem. The filesystem is as large as its blobs, and full.
func (f *FS) StatFs(_ <-chan struct{}, _ *fuse.InHeader, out *fuse.StatfsOut) fuse.Status {
	*out = fuse.StatfsOut{Bsize: blockSize, Frsize: blockSize, NameLen: 255}
	counted := map[id.Hash]bool{}
	for _, b := range f.o.Shelf.Blobs() {
		if !counted[b.Hash] {
			counted[b.Hash] = true
			out.Blocks += (uint64(b.Ref.Size) + blockSize - 1) / blockSize
			out.Files++
		}
	}
	return fuse.OK
}

func (f *FS) find(dir uint64, name string) (node uint64, ok bool) {
	var b catalog.Blob
	switch dir {
	case rootDir:
		node, ok = topDirs[name]
		return node, ok
	case nameDir:
		b, ok = f.o.Shelf.ByName(name)
	case hashDir:
		if h, err := id.ParseHash(name); err == nil {
			b, ok = f.o.Shelf.ByHash(h)
		}
	}
	if !ok {
		return 0, false
	}
	return f.nodeOf(fileOf(b)), true
}

// nodeOf numbers a file for the life of the mount. There are no more of them than entries in the catalog.
func (f *FS) nodeOf(file file) uint64 {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.ids[file] == 0 {
		f.ids[file] = firstFile + uint64(len(f.files))
		f.files = append(f.files, file)
	}
	return f.ids[file]
}

func (f *FS) fileAt(node uint64) file {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.files[node-firstFile]
}

func (f *FS) attrOf(node uint64) fuse.Attr {
	attr := fuse.Attr{Ino: node, Owner: f.owner, Nlink: 1, Blksize: ioSize}
	if node < firstFile {
		attr.Mode = syscall.S_IFDIR | 0o555
		attr.SetTimes(&f.started, &f.started, &f.started)
		return attr
	}
	file := f.fileAt(node)
	attr.Mode = syscall.S_IFREG | 0o444
	if file.executable {
		attr.Mode |= 0o111
	}
	// A full count of blocks keeps cp and tar from taking the file for a hole.
	attr.Size = uint64(file.ref.Size)
	attr.Blocks = (attr.Size + 511) / 512
	modTime := time.Unix(0, file.modTime)
	attr.SetTimes(&modTime, &modTime, &modTime)
	return attr
}
