// Package volume is what the store asks of the filesystem under it: space, and durability.
package volume

import (
	"errors"
	"math"
	"os"
	"slices"

	"golang.org/x/sys/unix"
)

// Space describes a filesystem, in bytes.
type Space struct {
	Total int64
	// Free leaves out the blocks kept for root.
	Free int64
}

// Measure returns the space of the filesystem that holds path.
func Measure(path string) (Space, error) {
	var st unix.Statfs_t
	if err := unix.Statfs(path, &st); err != nil {
		return Space{}, &os.PathError{Op: "statfs", Path: path, Err: err}
	}
	block := int64(st.Bsize) //nolint:unconvert // 32 bits on some systems
	return Space{Total: int64(st.Blocks) * block, Free: int64(st.Bavail) * block}, nil
}

// Allocate gives f blocks for its first size bytes without changing its length, where the filesystem can.
func Allocate(f *os.File, size int64) error {
	err := call(f, "fallocate", func(fd int) error { return unix.Fallocate(fd, unix.FALLOC_FL_KEEP_SIZE, 0, size) })
	if errors.Is(err, errors.ErrUnsupported) {
		return nil
	}
	return err
}

// Punch gives back the blocks of a range of f, which then reads as zeros. It may report errors.ErrUnsupported.
func Punch(f *os.File, off, size int64) error {
	return call(f, "punch", func(fd int) error {
		return unix.Fallocate(fd, unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, off, size)
	})
}

// SyncData makes the bytes of f durable, those written through a memory map included.
func SyncData(f *os.File) error { return call(f, "fdatasync", unix.Fdatasync) }

// Sync makes a file, or the names in a folder, durable.
func Sync(path string) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}

// call runs a system call on f, which cannot be closed under it.
func call(f *os.File, op string, fn func(fd int) error) error {
	conn, err := f.SyscallConn()
	if err != nil {
		return err
	}
	var failed error
	err = conn.Control(func(fd uintptr) {
		for failed = fn(int(fd)); errors.Is(failed, unix.EINTR); {
			failed = fn(int(fd))
		}
	})
	if failed != nil {
		return &os.PathError{Op: op, Path: f.Name(), Err: failed}
	}
	return err
}

// OpenDirect opens a file for writes that go round the page cache. They must be aligned as for ReadUncached.
func OpenDirect(path string) (*os.File, error) {
	return os.OpenFile(path, os.O_WRONLY|unix.O_DIRECT, 0)
}

// WriteAt writes the parts one after another, without joining them first.
func WriteAt(f *os.File, off int64, parts [][]byte) error {
	parts = slices.Clone(parts)
	return call(f, "pwritev", func(fd int) error {
		for len(parts) > 0 {
			n, err := unix.Pwritev(fd, parts, off)
			if err != nil {
				return err
			}
			off += int64(n)
			for len(parts) > 0 && n >= len(parts[0]) {
				n, parts = n-len(parts[0]), parts[1:]
			}
			if len(parts) > 0 {
				parts[0] = parts[0][n:]
			}
		}
		return nil
	})
}

// ReadUncached fills p straight from the disk, which spares the page cache and a copy. It reports false if the range is
// cached already, or cannot be read so: p and off must be aligned to the disk's blocks. f must have no other user.
func ReadUncached(f *os.File, p []byte, off int64) bool {
	return call(f, "direct read", func(fd int) error {
		var stat unix.Cachestat_t
		err := unix.Cachestat(uint(fd), &unix.CachestatRange{Off: uint64(off), Len: uint64(len(p))}, &stat, 0)
		if err != nil || int(stat.Cache)*os.Getpagesize() > len(p)/2 {
			return errors.ErrUnsupported
		}
		if _, err := unix.FcntlInt(uintptr(fd), unix.F_SETFL, unix.O_DIRECT); err != nil {
			return err
		}
		if n, err := unix.Pread(fd, p, off); err != nil || n < len(p) {
			_, _ = unix.FcntlInt(uintptr(fd), unix.F_SETFL, 0) // if this fails, so does the next read
			return errors.ErrUnsupported
		}
		return nil
	}) == nil
}

// Scratch returns a file in dir that has no name, so that it is gone when it is closed or the process dies.
func Scratch(dir string) (*os.File, error) {
	if f, err := os.OpenFile(dir, os.O_RDWR|unix.O_TMPFILE, 0o600); err == nil {
		return f, nil
	}
	f, err := os.CreateTemp(dir, "scratch-")
	if err != nil {
		return nil, err
	}
	if err := os.Remove(f.Name()); err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return f, nil
}

// NextData returns the first range of f from off on that is not a hole. If there is none, start is math.MaxInt64.
func NextData(f *os.File, off int64) (start, end int64, err error) {
	if start, err = f.Seek(off, unix.SEEK_DATA); errors.Is(err, unix.ENXIO) {
		return math.MaxInt64, math.MaxInt64, nil
	} else if err != nil {
		return 0, 0, err
	}
	end, err = f.Seek(start, unix.SEEK_HOLE)
	return start, end, err
}
