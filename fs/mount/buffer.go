package mount

import (
	"sync"
	"unsafe"

	"github.com/hanwen/go-fuse/v2/fuse"
)

// The kernel's numbers for requests.
const (
	opRead        = 15
	opFsync       = 20
	opGetXattr    = 22
	opListXattr   = 23
	opReadDir     = 28
	opFsyncDir    = 30
	opInterrupt   = 36
	opIoctl       = 39
	opReadDirPlus = 44
)

const (
	// headroom is enough for any request or answer, less what is read or written.
	headroom       = 8 << 10
	mediumTransfer = 128 << 10
)

// Buffers come in these sizes, so that requests that are held up take little memory.
var (
	bufferSizes = [...]int{headroom, headroom + mediumTransfer, headroom + maxTransfer}
	bufferPools [len(bufferSizes)]sync.Pool
)

// buffer holds a request or an answer.
type buffer struct {
	bytes []byte
	pool  *sync.Pool
}

// newBuffer returns a buffer of size bytes, or as many as the kernel can ask for.
func newBuffer(size int) *buffer {
	class := 0
	for class < len(bufferSizes)-1 && bufferSizes[class] < size {
		class++
	}
	b, ok := bufferPools[class].Get().(*buffer)
	if !ok {
		b = &buffer{make([]byte, bufferSizes[class]), &bufferPools[class]}
	}
	b.bytes = b.bytes[:min(size, cap(b.bytes))]
	return b
}

func (b *buffer) free() { b.pool.Put(b) }

func (b *buffer) header() *fuse.InHeader { return (*fuse.InHeader)(unsafe.Pointer(&b.bytes[0])) }

// answerSize is the most that the answer to this request can take.
func (b *buffer) answerSize() int {
	switch in := unsafe.Pointer(b.header()); b.header().Opcode {
	case opRead, opReadDir, opReadDirPlus:
		return headroom + int((*fuse.ReadIn)(in).Size)
	case opGetXattr, opListXattr:
		return headroom + int((*fuse.GetXAttrIn)(in).Size)
	case opIoctl:
		return headroom + int((*fuse.IoctlIn)(in).OutSize)
	}
	return headroom
}
