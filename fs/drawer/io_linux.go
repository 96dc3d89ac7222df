package drawer

import (
	"context"
	"io"
	"math"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"longdrawer/fs/mount"
	"longdrawer/store/content"
	"longdrawer/store/tree"
)

// Read fills the whole buffer or fails, since the kernel takes a short answer for the end of the file.
func (fs *filesystem) Read(cancel <-chan struct{}, in *fuse.ReadIn, buf []byte) (fuse.ReadResult, fuse.Status) {
	ctx, release := mount.Context(cancel)
	defer release()
	h := fs.handles.get(in.Fh)
	draft := h.currentDraft()
	switch {
	case draft == nil && h.reader == nil:
		return fuse.ReadResultData(nil), fuse.OK
	case draft == nil:
		parts, done, err := h.reader.Lend(ctx, len(buf), int64(in.Offset))
		return mount.Lent(parts, done), fs.status(&in.InHeader, err)
	}
	n, err := draft.ReadAt(ctx, buf, int64(in.Offset))
	// Only a bare EOF is the end of the file: a wrapped one is a broken connection.
	if err != nil && err != io.EOF { //nolint:errorlint // see above
		return nil, fs.status(&in.InHeader, err)
	}
	return fuse.ReadResultData(buf[:n]), fuse.OK
}

func (fs *filesystem) Write(cancel <-chan struct{}, in *fuse.WriteIn, data []byte) (uint32, fuse.Status) {
	h := fs.handles.get(in.Fh)
	fs.files.closing.leave(h)
	if in.WriteFlags&fuse.WRITE_KILL_SUIDGID != 0 {
		if err := fs.dropPrivilegesUnasked(h.ino); err != nil {
			return 0, fs.status(&in.InHeader, err)
		}
	}
	mapped := in.WriteFlags&fuse.WRITE_CACHE != 0
	n, err := h.write(context.Background(), data, int64(in.Offset), mapped)
	if n > 0 && !mapped {
		err = nil // a short write; the next one meets the error
	}
	if h.direct && n > 0 {
		err = fs.finishDirectWrite(cancel, h, in)
	}
	return uint32(n), fs.status(&in.InHeader, err)
}

// finishDirectWrite does what the kernel does by itself for a write through the page cache.
func (fs *filesystem) finishDirectWrite(cancel <-chan struct{}, h *handle, in *fuse.WriteIn) error {
	h.mu.Lock()
	shared := h.shared
	h.mu.Unlock()
	if shared {
		fs.kernel.dropPages(h.ino, int64(in.Offset), int64(in.Size))
	}
	if in.Flags&unix.O_DSYNC != 0 {
		return fs.fsync(cancel, h)
	}
	return nil
}

// dropPrivilegesUnasked is dropPrivileges in a request whose answer carries no attributes.
func (fs *filesystem) dropPrivilegesUnasked(ino tree.Ino) error {
	changed, err := fs.dropPrivileges(ino)
	if changed {
		fs.kernel.dropAttrs(ino)
	}
	return err
}

// truncate serves ftruncate(2), and truncate(2), which is a whole save by itself.
func (fs *filesystem) truncate(ctx context.Context, ino tree.Ino, size int64, byName bool) error {
	if byName {
		fs.files.closing.awaitFile(ino)
	}
	f, err := fs.files.acquire(ino)
	if err != nil {
		return err
	}
	defer fs.files.release(f)
	if err := f.truncate(size); err != nil {
		return err
	}
	return f.publishIfDone(ctx)
}

// Fallocate can reserve nothing in a store that only appends, but it does refuse what could not fit today.
func (fs *filesystem) Fallocate(_ <-chan struct{}, in *fuse.FallocateIn) fuse.Status {
	f := fs.handles.get(in.Fh).file
	start, end, size := int64(in.Offset), int64(in.Offset+in.Length), f.size()
	var err error
	switch in.Mode &^ unix.FALLOC_FL_KEEP_SIZE {
	case 0:
		if end-max(start, size) > fs.content.Space().Free {
			err = content.ErrNoSpace
		}
	case unix.FALLOC_FL_PUNCH_HOLE, unix.FALLOC_FL_ZERO_RANGE:
		err = zero(f, start, min(end, size))
	default:
		return fuse.ENOTSUP
	}
	if err == nil && end > size && in.Mode&unix.FALLOC_FL_KEEP_SIZE == 0 {
		err = f.truncate(end)
	}
	return fs.status(&in.InHeader, err)
}

func zero(f *file, start, end int64) error {
	zeros := make([]byte, min(max(end-start, 0), content.MaxChunk))
	for ; start < end; start += int64(len(zeros)) {
		if _, err := f.write(context.Background(), zeros[:min(int64(len(zeros)), end-start)], start, false); err != nil {
			return err
		}
	}
	return nil
}

// CopyFileRange makes cp of a whole file within the drawer move no bytes. For anything else the kernel does the copy.
func (fs *filesystem) CopyFileRange(_ <-chan struct{}, in *fuse.CopyFileRangeIn) (uint32, fuse.Status) {
	from, to := fs.handles.get(in.FhIn), fs.handles.get(in.FhOut)
	ref := from.base
	if in.OffIn == 0 && in.OffOut == 0 && ref.Size > 0 && uint64(ref.Size) <= min(in.Len, math.MaxUint32) &&
		from.currentDraft() == nil && fs.content.Complete(ref) && to.become(ref) {
		return uint32(ref.Size), fuse.OK
	}
	return 0, fuse.ENOTSUP
}
