package blobs

import (
	"context"
	"errors"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"

	"longdrawer/fs/mount"
)

// Open implements fuse.RawFileSystem. It fetches nothing.
func (f *FS) Open(_ <-chan struct{}, in *fuse.OpenIn, out *fuse.OpenOut) fuse.Status {
	if in.Flags&syscall.O_ACCMODE != syscall.O_RDONLY {
		return fuse.EROFS
	}
	file := f.fileAt(in.NodeId)
	f.mu.Lock()
	defer f.mu.Unlock()
	if _, ok := f.o.Shelf.ByHash(file.hash); !ok {
		return fuse.ENOENT
	}
	f.lastHandle++
	f.readers[f.lastHandle] = f.o.Content.NewLooseReader(file.ref, f.o.Fetcher(file.hash))
	out.Fh, out.OpenFlags = f.lastHandle, fuse.FOPEN_KEEP_CACHE|fuse.FOPEN_NOFLUSH
	return fuse.OK
}

// Read implements fuse.RawFileSystem.
func (f *FS) Read(cancel <-chan struct{}, in *fuse.ReadIn, _ []byte) (fuse.ReadResult, fuse.Status) {
	file := f.fileAt(in.NodeId)
	f.mu.Lock()
	reader := f.readers[in.Fh]
	f.cached[in.NodeId] = file // before the check, so that Run cannot miss the pages of a read that passes it
	f.mu.Unlock()
	if reader == nil || !f.o.Shelf.Use(file.hash) {
		return nil, fuse.EIO
	}
	ctx, release := mount.Context(cancel)
	defer release()
	parts, done, err := reader.Lend(ctx, int(in.Size), int64(in.Offset))
	switch {
	case err == nil:
		return mount.Lent(parts, done), fuse.OK
	case errors.Is(err, context.Canceled):
		return nil, fuse.EINTR
	case errors.Is(err, syscall.ENOSPC):
		return nil, fuse.Status(syscall.ENOSPC)
	}
	f.o.Log.Warn("a blob cannot be read", "blob", file.hash.Short(), "offset", in.Offset, "error", err)
	return nil, fuse.EIO
}

// Release implements fuse.RawFileSystem.
func (f *FS) Release(_ <-chan struct{}, in *fuse.ReleaseIn) {
	f.mu.Lock()
	reader := f.readers[in.Fh]
	delete(f.readers, in.Fh)
	f.mu.Unlock()
	if reader != nil {
		reader.Close()
		f.o.Shelf.Closed()
	}
}
