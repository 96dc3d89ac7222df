package drawer

import (
	"context"
	"syscall"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"

	"longdrawer/fs/mount"
	"longdrawer/store/content"
	"longdrawer/store/tree"
)

// handle is one open(2), with its duplicates.
type handle struct {
	*file
	reader *content.Reader // of the file's base, with this handle's own read-ahead; nil if there is nothing to read
	writes bool
	// direct says that its writes bypass the page cache. That saves a request for security.capability, one for each
	// write that starts inside a page, and a copy.
	direct bool

	// Guarded by closingLine.mu:
	ticket  uint64 // of its latest close
	lingers bool   // it stayed open after a close
}

func (fs *filesystem) Create(_ <-chan struct{}, in *fuse.CreateIn, name string, out *fuse.CreateOut) fuse.Status {
	spec := tree.Spec{Mode: in.Mode&^tree.TypeMask | tree.TypeFile, Open: true}
	epoch := fs.kernel.epoch.Load()
	node, err := fs.create(&in.InHeader, name, spec, &out.EntryOut)
	status := fs.status(&in.InHeader, err)
	if status == fuse.Status(syscall.EEXIST) && in.Flags&syscall.O_EXCL == 0 {
		// A peer took the name after the kernel found it free. This makes the kernel look again, and open that file.
		return fs.status(&in.InHeader, tree.ErrStale)
	}
	if err != nil {
		return status
	}
	f, err := fs.files.adopt(node, epoch)
	if err == nil {
		h := fs.newHandle(f, in.Flags, true)
		f.created(node.Mtime)
		fs.register(h, in.Flags, &out.OpenOut)
	}
	return fs.status(&in.InHeader, err)
}

func (fs *filesystem) Open(_ <-chan struct{}, in *fuse.OpenIn, out *fuse.OpenOut) fuse.Status {
	truncates := in.Flags&syscall.O_TRUNC != 0
	writes := truncates || in.Flags&syscall.O_ACCMODE != syscall.O_RDONLY
	if writes {
		fs.files.closing.awaitFile(tree.Ino(in.NodeId))
	}
	f, err := fs.files.acquire(tree.Ino(in.NodeId))
	if err != nil {
		return fs.status(&in.InHeader, err)
	}
	h := fs.newHandle(f, in.Flags, writes)
	if truncates && in.Mode&fuse.OPEN_KILL_SUIDGID != 0 {
		err = fs.dropPrivilegesUnasked(f.ino)
	}
	if truncates && err == nil {
		err = f.truncate(0)
	}
	if err != nil {
		fs.closeHandle(h)
		return fs.status(&in.InHeader, err)
	}
	if writes {
		f.awaitPriming()
	} else {
		fs.primer.opened(f)
	}
	fs.register(h, in.Flags, out)
	return fuse.OK
}

func (fs *filesystem) newHandle(f *file, flags uint32, writes bool) *handle {
	h := &handle{file: f, writes: writes}
	if f.base.Size > 0 && flags&syscall.O_TRUNC == 0 {
		h.reader = fs.content.NewReader(f.base, fs.files.Fetcher)
	}
	alone := fs.files.isAlone(f)
	f.mu.Lock()
	defer f.mu.Unlock()
	f.shared = f.shared || !alone
	if writes {
		if f.writers++; f.published.IsZero() {
			f.published = time.Now()
		}
	}
	return h
}

func (fs *filesystem) register(h *handle, flags uint32, out *fuse.OpenOut) {
	h.mu.Lock()
	h.direct = flags&syscall.O_ACCMODE == syscall.O_WRONLY && !h.shared && h.sizeLocked() == 0
	h.mu.Unlock()
	// Only writes through this kernel change a node's bytes, so cached pages are always right.
	out.Fh, out.OpenFlags = fs.handles.add(h), fuse.FOPEN_KEEP_CACHE
	if h.direct {
		out.OpenFlags |= fuse.FOPEN_DIRECT_IO
	}
	if !h.writes {
		out.OpenFlags |= fuse.FOPEN_NOFLUSH
	}
}

// Flush is each close(2) of a handle that writes, and the last chance to tell the program of an error.
func (fs *filesystem) Flush(cancel <-chan struct{}, in *fuse.FlushIn) fuse.Status {
	h := fs.handles.get(in.Fh)
	if !h.writes {
		return fuse.OK
	}
	ctx, release := mount.Context(cancel)
	defer release()
	err := h.saveOnClose(ctx)
	if _, dirty := h.unsaved(); dirty || h.isOwed() {
		fs.files.closing.join(h)
	}
	return fs.status(&in.InHeader, err)
}

func (fs *filesystem) Fsync(cancel <-chan struct{}, in *fuse.FsyncIn) fuse.Status {
	return fs.status(&in.InHeader, fs.fsync(cancel, fs.handles.get(in.Fh)))
}

func (fs *filesystem) fsync(cancel <-chan struct{}, h *handle) error {
	ctx, release := mount.Context(cancel)
	defer release()
	if err := h.saveOnSync(ctx); err != nil {
		return err
	}
	return fs.sync()
}

// Release comes after the last close, and after the last write from a mapping.
func (fs *filesystem) Release(_ <-chan struct{}, in *fuse.ReleaseIn) {
	fs.closeHandle(fs.handles.take(in.Fh))
}

func (fs *filesystem) closeHandle(h *handle) {
	defer fs.files.release(h.file)
	if h.reader != nil {
		h.reader.Close()
	}
	if !h.writes {
		return
	}
	fs.files.closing.awaitTurn(h)
	defer fs.files.closing.leave(h)
	h.mu.Lock()
	h.writers--
	h.mu.Unlock()
	if err := h.publishIfDone(context.Background()); err != nil {
		path, _ := fs.tree.Path(h.ino)
		fs.log.Warn("a closed file could not be stored", "path", path, "error", err)
	}
}
