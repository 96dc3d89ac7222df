package kv

import (
	"errors"
	"os"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"
	_ "unsafe" // for go:linkname

	"golang.org/x/sys/unix"
)

// Badger writes each table through a map of a new sparse file, so a disk that fills at that moment kills the process
// with SIGBUS. It has no hook between making the file and writing it, but the map is made by unix.Mmap, which calls
// through this variable. TestANewTableGetsItsBlocksBeforeItIsMapped fails if an upgrade changes either.
//
//go:linkname mapper golang.org/x/sys/unix.mapper
var mapper *struct {
	sync.Mutex
	active map[*byte][]byte
	mmap   func(addr, length uintptr, prot, flags, fd int, offset int64) (uintptr, error)
}

// tableRetry is how often a table that has no room asks again.
const tableRetry = 100 * time.Millisecond

// tablesWaiting counts those tables, in all the process's databases.
var tablesWaiting atomic.Int32

func init() {
	mmap := mapper.mmap
	mapper.mmap = func(addr, length uintptr, prot, flags, fd int, offset int64) (uintptr, error) {
		if prot&unix.PROT_WRITE != 0 && isNewTable(fd) {
			allocateTable(fd, int64(length))
		}
		return mmap(addr, length, prot, flags, fd, offset)
	}
}

func isNewTable(fd int) bool {
	var st unix.Stat_t
	if unix.Fstat(fd, &st) != nil || st.Blocks*512 >= st.Size {
		return false
	}
	if _, err := unix.Seek(fd, 0, unix.SEEK_DATA); !errors.Is(err, unix.ENXIO) {
		return false // compressed by the filesystem, not empty
	}
	path, _ := os.Readlink("/proc/self/fd/" + strconv.Itoa(fd))
	return strings.HasSuffix(path, ".sst")
}

// allocateTable waits for room. It must not fail instead: a compaction can lose that error, and the table's data with it.
func allocateTable(fd int, size int64) {
	for waiting := false; ; waiting = true {
		err := unix.Fallocate(fd, 0, 0, size)
		if !errors.Is(err, unix.ENOSPC) && !errors.Is(err, unix.EDQUOT) && !errors.Is(err, unix.EINTR) {
			return
		}
		if !waiting {
			tablesWaiting.Add(1)
			defer tablesWaiting.Add(-1)
		}
		time.Sleep(tableRetry)
	}
}
