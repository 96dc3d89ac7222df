package content

import (
	"math/bits"
	"sync"
)

// Buffers come in powers of two, each with room for a record's header on top.
const (
	smallestPooled = 12 // 4 KiB
	largestPooled  = 21 // 2 MiB
	bufferSlack    = 64
)

var pools [largestPooled + 1]sync.Pool

// borrow returns a buffer of size bytes that holds anything. Giving it back is optional.
func borrow(size int) []byte {
	class := bits.Len(uint(max(size-bufferSlack, 1) - 1))
	if class < smallestPooled || class > largestPooled {
		return make([]byte, size)
	}
	if buf, ok := pools[class].Get().(*[]byte); ok {
		return (*buf)[:size]
	}
	return make([]byte, size, 1<<class+bufferSlack)
}

// giveBack ends the use of a buffer from borrow.
func giveBack(buf []byte) {
	class := bits.Len(uint(cap(buf))) - 1
	if class >= smallestPooled && class <= largestPooled && cap(buf) == 1<<class+bufferSlack {
		pools[class].Put(&buf)
	}
}

// loan is bytes that lie in a borrowed buffer, or in none.
type loan struct{ data, buf []byte }

func (l loan) end() { giveBack(l.buf) }

func borrowCopy(data []byte) loan {
	buf := borrow(len(data))
	copy(buf, data)
	return loan{buf, buf}
}
