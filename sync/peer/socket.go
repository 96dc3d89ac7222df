package peer

import (
	"bufio"
	"net"
	"sync"
)

const (
	// tlsRecord is the most that TLS reads or writes at once, so that by itself it makes a system call for each.
	tlsRecord  = 16 << 10
	socketBulk = 128 << 10
)

// The buffers are lent only while bulk flows, since most connections are idle.
var (
	socketReaders = sync.Pool{New: func() any { return bufio.NewReaderSize(nil, socketBulk) }}
	socketWriters = sync.Pool{New: func() any { return bufio.NewWriterSize(nil, socketBulk) }}
)

// socket lies under TLS, and moves many of its records in one system call.
type socket struct {
	net.Conn

	// TLS has one reader at a time.
	in   *bufio.Reader
	bulk bool // the last read was a large one

	gathering sync.Mutex
	mu        sync.Mutex // reading may make TLS write
	out       *bufio.Writer
}

func (s *socket) Read(p []byte) (n int, err error) {
	if s.in == nil && !s.bulk {
		n, err = s.Conn.Read(p)
		s.bulk = n >= tlsRecord/2
		return n, err
	}
	if s.in == nil {
		s.in, _ = socketReaders.Get().(*bufio.Reader)
		s.in.Reset(s.Conn)
	}
	if n, err = s.in.Read(p); s.in.Buffered() == 0 {
		s.in.Reset(nil)
		socketReaders.Put(s.in)
		s.in, s.bulk = nil, n >= tlsRecord/16
	}
	return n, err
}

func (s *socket) Write(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.out != nil {
		return s.out.Write(p)
	}
	return s.Conn.Write(p)
}

// gather runs write, and returns once all that it wrote has been sent.
func (s *socket) gather(write func() (int, error)) (int, error) {
	s.gathering.Lock()
	defer s.gathering.Unlock()
	out, _ := socketWriters.Get().(*bufio.Writer)
	defer socketWriters.Put(out)
	defer out.Reset(nil)
	out.Reset(s.Conn)
	s.mu.Lock()
	s.out = out
	s.mu.Unlock()

	n, err := write()

	s.mu.Lock()
	defer s.mu.Unlock()
	s.out = nil
	if err != nil {
		return 0, err
	}
	if err := out.Flush(); err != nil {
		_ = s.Close() // TLS takes these records for sent
		return 0, err
	}
	return n, nil
}
