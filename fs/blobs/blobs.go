// Package blobs is the read-only filesystem of the fleet's blobs: by-name/NAME and by-hash/SHA256.
package blobs

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"sync"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"

	"longdrawer/fs/mount"
	"longdrawer/store/catalog"
	"longdrawer/store/content"
	"longdrawer/store/id"
	"longdrawer/store/shelf"
)

// Options are the parts that an FS works with.
type Options struct {
	Shelf   *shelf.Shelf
	Content *content.Store
	// Fetcher returns the way to a blob's missing chunks.
	Fetcher func(blob id.Hash) content.Fetcher
	Log     *slog.Logger
}

// FS is the filesystem. The mount is read-only, so the kernel answers every change with EROFS before it gets here.
type FS struct {
	fuse.RawFileSystem
	o       Options
	owner   fuse.Owner
	started time.Time

	mu         sync.Mutex
	kernel     *mount.Kernel
	ids        map[file]uint64
	files      []file // by node id, less firstFile
	cached     map[uint64]file
	readers    map[uint64]*content.Reader
	listings   map[uint64][]entry
	lastHandle uint64
}

// file is all that makes a node. It never changes, so the kernel may keep its attributes and pages; and a new blob
// under an old name is a new node, which leaves open handles on the old one.
type file struct {
	hash       id.Hash
	ref        content.Ref
	executable bool
	modTime    int64
}

func fileOf(b catalog.Blob) file { return file{b.Hash, b.Ref, b.Executable, b.ModTime} }

// New returns the filesystem, ready to mount.
func New(o Options) *FS {
	return &FS{
		RawFileSystem: fuse.NewDefaultRawFileSystem(), o: o, started: time.Now(),
		owner: fuse.Owner{Uid: uint32(os.Getuid()), Gid: uint32(os.Getgid())},
		ids:   map[file]uint64{}, cached: map[uint64]file{},
		readers: map[uint64]*content.Reader{}, listings: map[uint64][]entry{},
	}
}

// Mount mounts the filesystem on dir, read-only.
func (f *FS) Mount(dir string, o mount.Options) (*mount.Mount, error) {
	o.ReadOnly = true
	return mount.New(dir, f, o)
}

// Connect implements mount.Filesystem.
func (f *FS) Connect(kernel *mount.Kernel) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.kernel = kernel
}

// Run drops the kernel's pages of each blob that is revoked or expires, until ctx ends.
func (f *FS) Run(ctx context.Context) error {
	for {
		changed := f.o.Shelf.Changed()
		kernel, nodes := f.withdrawn()
		for _, node := range nodes {
			if err := kernel.DropNode(node, 0, 0); err != nil && !errors.Is(err, os.ErrNotExist) {
				f.o.Log.Warn("the kernel kept a withdrawn blob's pages", "error", err)
			}
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return nil
		}
	}
}

func (f *FS) withdrawn() (kernel *mount.Kernel, nodes []uint64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for node, file := range f.cached {
		if _, ok := f.o.Shelf.ByHash(file.hash); !ok || f.o.Shelf.Corrupt(file.hash) {
			nodes = append(nodes, node)
			delete(f.cached, node)
		}
	}
	return f.kernel, nodes
}

// Close lets go of the files that were still open when the filesystem was unmounted.
func (f *FS) Close() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	for handle, reader := range f.readers {
		reader.Close()
		delete(f.readers, handle)
	}
	return nil
}
