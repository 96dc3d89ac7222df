package mount

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"
)

const (
	// maxIdle is how many workers wait for a turn to read.
	maxIdle = 8
	// A request that has kept the reader for two looks, holdUp apart, loses it.
	holdUp = 2 * time.Millisecond
)

// server answers a mount's requests. One worker at a time reads them.
//
// go-fuse's own loop leaves several threads asleep on the device, so that each of a program's requests wakes another
// one, with cold caches. That is most of what a small request costs. Here the reader answers a lone program itself and
// stays awake for its next request. It passes the turn on first if the request is slow by nature or programs are
// taking turns, and has the turn taken from it if an answer drags on.
type server struct {
	kernel   *Kernel
	fd       int
	protocol *fuse.ProtocolServer

	workers sync.WaitGroup
	turn    chan struct{} // closed when the connection has ended
	idle    atomic.Int32

	// These are the reader's.
	listener listener
	room     *buffer // for the next request, which may be of any size
	caller   uint32

	// kept counts up as the reader starts an answer of its own, and again as it ends or loses it. So it is odd meanwhile.
	kept     atomic.Uint64
	watching atomic.Bool

	mu       sync.Mutex
	underWay map[uint64]bool // the requests being answered, by the kernel's ids
}

// newServer takes over fd, and answers the kernel's greeting.
func newServer(fd int, fs Filesystem, o Options) (*server, error) {
	kernel, err := newKernel(fd, o.Log)
	if err != nil {
		return nil, err
	}
	s := &server{
		kernel: kernel, fd: fd, protocol: fuse.NewProtocolServer(lender{fs, kernel}, protocolOptions(o)),
		turn: make(chan struct{}), listener: newListener(fd), underWay: map[uint64]bool{},
	}
	request, err := s.read(false)
	if err == nil {
		defer request.free()
		err = s.answer(request)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("greet the kernel: %w", err), kernel.file.Close())
	}
	fs.Connect(kernel)
	return s, nil
}

// serve returns once the connection has ended and the last request has been answered.
func (s *server) serve() {
	s.workers.Go(s.work)
	s.workers.Wait()
	_ = s.kernel.file.Close()
}

// work starts with the turn to read.
func (s *server) work() {
	for more := true; more; {
		s.lead()
		if more = s.idle.Add(1) <= maxIdle; more {
			_, more = <-s.turn
		}
		s.idle.Add(-1)
	}
}

func (s *server) passTurn() {
	select {
	case s.turn <- struct{}{}:
	default:
		s.workers.Go(s.work)
	}
}

// lead reads and answers requests for as long as it has the turn.
func (s *server) lead() {
	for again := false; ; again = true {
		request, err := s.read(again)
		if err != nil {
			s.end(err)
			return
		}
		if s.track(request); s.needsAnother(request.header()) {
			s.passTurn()
			s.reply(request)
			return
		}
		mark := s.kept.Add(1)
		if !s.watching.Swap(true) {
			s.workers.Go(s.watch)
		}
		if s.reply(request); !s.kept.CompareAndSwap(mark, mark+1) {
			return
		}
	}
}

// needsAnother reports whether other requests are likely to come before this one is answered.
func (s *server) needsAnother(in *fuse.InHeader) bool {
	before := s.caller
	if in.Pid != 0 { // the kernel's own errands have none
		s.caller = in.Pid
	}
	return s.caller != before || in.Opcode == opRead || in.Opcode == opFsync || in.Opcode == opFsyncDir
}

// watch takes the turn from a reader that is held up. It ends when the reader has been idle.
func (s *server) watch() {
	for {
		mark := s.kept.Load()
		// A sleep in the kernel would keep the runtime's monitor waking, and a raw one would hold up its collector.
		time.Sleep(holdUp)
		if s.kept.Load() != mark {
			continue
		}
		if mark%2 == 1 {
			if s.kept.CompareAndSwap(mark, mark+1) {
				s.passTurn()
			}
			continue
		}
		// An answer that starts just now may have seen this watch still running.
		if s.watching.Store(false); s.kept.Load() == mark || s.watching.Swap(true) {
			return
		}
	}
}

func (s *server) read(again bool) (request *buffer, err error) {
	if s.room == nil {
		s.room = newBuffer(headroom + maxTransfer)
	}
	size, err := s.listener.next(s.room.bytes, again)
	if err != nil {
		return nil, err
	}
	if size > headroom+mediumTransfer {
		request, s.room = s.room, nil
		request.bytes = request.bytes[:size]
		return request, nil
	}
	request = newBuffer(size)
	copy(request.bytes, s.room.bytes)
	return request, nil
}

func (s *server) track(request *buffer) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.underWay[request.header().Unique] = true
}

// reply answers a request that is being tracked, and frees it.
func (s *server) reply(request *buffer) {
	defer request.free()
	s.kernel.noteRefusal(request.header(), s.answer(request))
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.underWay, request.header().Unique)
}

func (s *server) answer(request *buffer) error {
	room := newBuffer(request.answerSize())
	defer room.free()
	out := room.bytes
	n, status := s.protocol.HandleRequest([][]byte{request.bytes}, [][]byte{out})
	switch {
	case !status.Ok():
		return s.kernel.send(request.header().Unique, status)
	case n == 0, fuse.Status(-int32(native.Uint32(out[4:]))) == answered:
		return nil
	}
	_, err := unix.Write(s.fd, out[:native.Uint32(out)])
	return err
}

// end lets the workers go, and interrupts the requests that no one is waiting for any more.
func (s *server) end(cause error) {
	if !errors.Is(cause, unix.ENODEV) {
		s.kernel.log.Error("the kernel's requests cannot be read", "error", cause)
	}
	close(s.turn)
	s.mu.Lock()
	defer s.mu.Unlock()
	for unique := range s.underWay {
		in := fuse.InterruptIn{InHeader: fuse.InHeader{Opcode: opInterrupt}, Unique: unique}
		in.Length = uint32(unsafe.Sizeof(in))
		raw := unsafe.Slice((*byte)(unsafe.Pointer(&in)), in.Length)
		s.protocol.HandleRequest([][]byte{raw}, [][]byte{make([]byte, outHeaderSize)})
	}
}
