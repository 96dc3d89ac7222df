package content

import (
	"context"
	"io"
	"sync"
	"sync/atomic"
)

// Draft is a file being changed. Nothing in it lasts until Save. It is safe for concurrent use, and only Size does
// not wait for other calls. A ctx can end only a wait for the Fetcher, and writing never fetches.
//
// It is layers, from the top: patches, the stream, what is left of the base, and zeros.
type Draft struct {
	store   *Store
	fetcher Fetcher
	size    atomic.Int64

	mu       sync.Mutex
	patches  patches
	stream   stream
	base     *Reader
	baseEnd  int64 // the least size that the draft has had
	pins     pins
	dirty    bool
	saved    Saved
	admitted int64 // bytes that may be written before the disk is measured again
}

// NewDraft starts from base, and does no I/O. It holds its content against collection until Close.
func (s *Store) NewDraft(base Ref, fetcher Fetcher) *Draft {
	d := &Draft{store: s, fetcher: fetcher, base: s.NewReader(base, fetcher), baseEnd: base.Size, saved: Saved{Ref: base}}
	d.pins.guard, d.patches.store = &s.guard, s
	d.stream.store, d.stream.pins = s, &d.pins
	d.size.Store(base.Size)
	return d
}

// OnChunk has fn told of each chunk that sequential writing stores in the background, so that peers can fetch a large file
// while it is being written. Call it before the first write. fn is called concurrently, and must not block.
func (d *Draft) OnChunk(fn func(Chunk)) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.stream.onChunk = fn
}

// Size is the length of the file.
func (d *Draft) Size() int64 { return d.size.Load() }

// WriteAt writes p, which it does not keep. Writing past the end leaves a hole.
func (d *Draft) WriteAt(_ context.Context, p []byte, off int64) (n int, err error) {
	if err := checkRange(off, len(p)); err != nil || len(p) == 0 {
		return 0, err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if err := d.admit(int64(len(p))); err != nil {
		return 0, err
	}
	affordable := cap(d.stream.tail) >= batchSize || d.store.canBuffer(len(p))
	if affordable && d.stream.continuesAt(off) && !d.patches.touch(off, off+int64(len(p))) {
		n, err = d.stream.append(p, off)
	} else if err = d.patches.write(p, off); err == nil {
		n = len(p)
	}
	if n > 0 {
		d.dirty = true
		d.size.Store(max(d.Size(), off+int64(n)))
	}
	return n, err
}

// admit refuses a write that Save would have no room for, since more programs check write than close.
func (d *Draft) admit(size int64) error {
	if d.admitted < size {
		pending := int64(len(d.stream.tail) + len(d.stream.batches)*batchSize + len(d.patches.blocks)*blockSize)
		if err := d.store.admit(pending + max(size, maxInline)); err != nil {
			return err
		}
		d.admitted = max(size, maxInline)
	}
	d.admitted -= size
	return nil
}

func checkRange(off int64, size int) error {
	switch {
	case off < 0:
		return errOffset
	case off > MaxFile-int64(size):
		return ErrTooLarge
	}
	return nil
}

// Truncate sets the size. Growing leaves a hole.
func (d *Draft) Truncate(size int64) error {
	if err := checkRange(size, 0); err != nil {
		return err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if size == d.Size() {
		return nil
	}
	if err := d.stream.truncate(size); err != nil {
		return err
	}
	d.patches.truncate(size)
	d.baseEnd, d.dirty = min(d.baseEnd, size), true
	d.size.Store(size)
	return nil
}

// ReadAt is as Reader.ReadAt.
func (d *Draft) ReadAt(ctx context.Context, p []byte, off int64) (int, error) {
	if off < 0 {
		return 0, errOffset
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	n := int(min(int64(len(p)), max(d.Size()-off, 0)))
	if err := d.fill(ctx, p[:n], off); err != nil {
		return 0, err
	}
	if n < len(p) {
		return n, io.EOF
	}
	return n, nil
}

// fill reads a range that lies within the file.
func (d *Draft) fill(ctx context.Context, p []byte, off int64) error {
	for len(p) > 0 {
		n, err := d.readLayer(ctx, p, off)
		if err != nil {
			return err
		}
		p, off = p[n:], off+int64(n)
	}
	return nil
}

// readLayer reads from the layer that is on top at off, for as long as it is.
func (d *Draft) readLayer(ctx context.Context, p []byte, off int64) (int, error) {
	until := func(end int64) { p = p[:min(int64(len(p)), end-off)] }
	patch := d.patches.next(off)
	if patch.start <= off {
		until(patch.end)
		return len(p), d.patches.read(p, off)
	}
	until(patch.start)
	if off < d.stream.start {
		until(d.stream.start)
	} else if off < d.stream.end {
		return d.stream.read(p, off)
	}
	if off < d.baseEnd {
		until(d.baseEnd)
		return d.base.ReadAt(ctx, p, off)
	}
	clear(p)
	return len(p), nil
}

// Close discards what was not saved. Closing twice is harmless.
func (d *Draft) Close() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.dropLayers()
}

func (d *Draft) dropLayers() {
	d.stream.reset()
	d.patches.truncate(0)
	d.pins.clear()
	d.base.Close()
}
