package mount

import (
	"encoding/binary"
	"os"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"
)

// Kernel is the other end of a mount. A notification fails with ENOENT when the kernel has nothing to correct.
type Kernel struct {
	file *os.File
	conn syscall.RawConn
}

func newKernel(fd int) (*Kernel, error) {
	k := &Kernel{file: os.NewFile(uintptr(fd), "/dev/fuse")}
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

func (k *Kernel) notify(code int32, payload []byte, fields ...uint64) (err error) {
	head := make([]byte, outHeaderSize, outHeaderSize+8*len(fields))
	native.PutUint32(head, uint32(cap(head)+len(payload)))
	native.PutUint32(head[4:], uint32(-code))
	for _, field := range fields {
		head = native.AppendUint64(head, field)
	}
	if closed := k.conn.Control(func(fd uintptr) { _, err = unix.Writev(int(fd), [][]byte{head, payload}) }); closed != nil {
		return closed
	}
	return err
}
