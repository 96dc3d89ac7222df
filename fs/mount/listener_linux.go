package mount

import (
	"errors"
	"runtime"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	// vigil is how long the reader stays awake for a program's next request.
	vigil = 80 * time.Microsecond
	// After maxMisses requests in a row that came much later than that, it sleeps until one comes sooner.
	maxMisses = 2
	// A thread that gives way does not get its core back when a request comes. If that took crowded, it does without
	// vigils for crowdedFor times as long.
	crowded, crowdedFor = time.Millisecond, 10
)

// listener waits for requests. It is for one goroutine at a time.
type listener struct {
	fd        int
	spareCore bool
	misses    int
	restUntil time.Time
}

func newListener(fd int) listener { return listener{fd: fd, spareCore: runtime.NumCPU() > 1} }

// next reads a request. again says that the last one has just had its answer.
func (l *listener) next(buf []byte, again bool) (int, error) {
	start := time.Now()
	awake := again && l.spareCore && l.misses < maxMisses && start.After(l.restUntil)
	for {
		// These calls never block, so Go's scheduler need not hear of them.
		n, _, errno := unix.RawSyscall(unix.SYS_READ, uintptr(l.fd), uintptr(unsafe.Pointer(&buf[0])), uintptr(len(buf)))
		waited := time.Since(start)
		if awake && waited > crowded {
			l.restUntil = time.Now().Add(crowdedFor * min(waited, 10*crowded))
		}
		switch awake = awake && waited < vigil; {
		case errno == 0:
			if l.misses++; waited < 2*vigil {
				l.misses = 0
			}
			return int(n), nil
		case errno == unix.EINTR || errno == unix.ENOENT:
		case errno != unix.EAGAIN:
			return 0, errno
		case awake:
			_, _, _ = unix.RawSyscall(unix.SYS_SCHED_YIELD, 0, 0, 0)
		default:
			if _, err := unix.Poll([]unix.PollFd{{Fd: int32(l.fd), Events: unix.POLLIN}}, -1); err != nil && !errors.Is(err, unix.EINTR) {
				return 0, err
			}
		}
	}
}
