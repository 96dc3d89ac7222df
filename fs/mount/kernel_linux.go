package mount

import (
	"context"
	"encoding/binary"
	"errors"
	"log/slog"
	"os"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"
)

// Kernel is the other end of a mount. A notification fails with ENOENT when the kernel has nothing to correct.
type Kernel struct {
	file *os.File
	conn syscall.RawConn
	log  *slog.Logger
}

func newKernel(fd int, log *slog.Logger) (*Kernel, error) {
	k := &Kernel{file: os.NewFile(uintptr(fd), device), log: log}
	var err error
	if k.conn, err = k.file.SyscallConn(); err == nil {
		// Only now, or Go's poller would be woken for every request too.
		err = unix.SetNonblock(fd, true)
	}
	if err != nil {
		_ = k.file.Close()
		return nil, err
	}
	return k, nil
}

var native = binary.NativeEndian

const outHeaderSize = 16

// DropNode forgets a node's attributes, and its pages from off on unless that is negative. A length of 0 means to the end.
func (k *Kernel) DropNode(node uint64, off, length int64) error {
	return k.notify(fuse.NOTIFY_INVAL_INODE, nil, node, uint64(off), uint64(length))
}

// DropName forgets a name, or its absence.
func (k *Kernel) DropName(dir uint64, name string) error {
	return k.notify(fuse.NOTIFY_INVAL_ENTRY, append([]byte(name), 0), dir, padded(len(name)))
}

// DropRemoved is DropName that also ends watches on the node that had the name.
func (k *Kernel) DropRemoved(dir uint64, name string, node uint64) error {
	return k.notify(fuse.NOTIFY_DELETE, append([]byte(name), 0), dir, node, padded(len(name)))
}

// Store puts the start of a file in the page cache.
func (k *Kernel) Store(node uint64, data []byte) error {
	return k.notify(fuse.NOTIFY_STORE_CACHE, data, node, 0, padded(len(data)))
}

// padded is a 32-bit field and the zeros after it.
func padded(n int) uint64 {
	var word [8]byte
	native.PutUint32(word[:], uint32(n))
	return native.Uint64(word[:])
}

func (k *Kernel) notify(code int32, payload []byte, fields ...uint64) error {
	head := make([]byte, 0, 8*len(fields))
	for _, field := range fields {
		head = native.AppendUint64(head, field)
	}
	return k.send(0, fuse.Status(code), head, payload)
}

// send writes the answer to a request or, with none, a notification.
func (k *Kernel) send(request uint64, status fuse.Status, parts ...[]byte) (err error) {
	size := outHeaderSize
	for _, part := range parts {
		size += len(part)
	}
	head := native.AppendUint32(make([]byte, 0, outHeaderSize), uint32(size))
	head = native.AppendUint64(native.AppendUint32(head, uint32(-status)), request)
	parts = append([][]byte{head}, parts...)
	if closed := k.conn.Control(func(fd uintptr) { _, err = unix.Writev(int(fd), parts) }); closed != nil {
		return closed
	}
	if k.log.Enabled(context.Background(), LevelTrace) { // go-fuse traces only the answers that it makes
		k.log.Debug("sent to the kernel", "request", request, "status", int(status), "bytes", size-outHeaderSize, "error", err)
	}
	return err
}

// noteRefusal logs what became of an answer, unless its request was interrupted or the connection has ended.
func (k *Kernel) noteRefusal(in *fuse.InHeader, err error) {
	if err != nil && !errors.Is(err, unix.ENOENT) && !errors.Is(err, unix.ENODEV) {
		k.log.Debug("the kernel refused an answer", "request", in.Opcode, "error", err)
	}
}
