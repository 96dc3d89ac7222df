package control

import (
	"bufio"
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
	"sync"
	"time"

	"longdrawer/store/bell"
)

const (
	stallLimit   = 30 * time.Second // for a caller to send its request, or to take one reply
	stepInterval = 50 * time.Millisecond
)

// Server answers calls. Give it every handler before Run.
type Server struct {
	socket   string
	listener *net.UnixListener
	handlers map[string]func(context.Context, *session) error
}

// Listen replaces any socket left by an earlier daemon: the caller must hold the state folder's lock.
func Listen(socket string) (*Server, error) {
	if err := os.Remove(socket); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	s := &Server{socket: socket, handlers: map[string]func(context.Context, *session) error{}}
	err := withShortPath(socket, func(path string) (err error) {
		s.listener, err = net.ListenUnix("unix", &net.UnixAddr{Name: path, Net: "unix"})
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("listen on %s: %w", socket, err)
	}
	s.listener.SetUnlinkOnClose(false) // the short path is gone by then
	if err := os.Chmod(socket, 0o600); err != nil {
		return nil, errors.Join(err, s.listener.Close())
	}
	return s, nil
}

// Handle makes fn the handler of the named call.
func Handle[In, Out any](s *Server, name string, fn func(context.Context, In, Progress) (Out, error)) {
	s.handlers[name] = func(ctx context.Context, c *session) error {
		var in In
		if err := c.dec.Decode(&in); err != nil {
			return fmt.Errorf("read the request: %w", err)
		}
		ctx, stop := c.untilHangUp(ctx)
		defer stop()
		out, err := fn(ctx, in, c.step)
		if err != nil {
			return err
		}
		c.end(reply{End: true}, &out)
		return nil
	}
}

// Run serves until ctx ends, waits for the calls under way, and removes the socket.
func (s *Server) Run(ctx context.Context) error {
	var calls sync.WaitGroup
	defer calls.Wait()
	defer os.Remove(s.socket)
	defer s.listener.Close()
	defer context.AfterFunc(ctx, func() { _ = s.listener.Close() })()
	for {
		conn, err := s.listener.AcceptUnix()
		if err == nil {
			calls.Go(func() { s.serve(ctx, conn) })
			continue
		}
		if !bell.Pause(ctx, stepInterval) { // out of descriptors, most likely: that must not take the mounts down
			return nil
		}
	}
}

func (s *Server) serve(ctx context.Context, conn *net.UnixConn) {
	defer conn.Close()
	out := bufio.NewWriter(conn)
	c := &session{conn: conn, out: out, enc: gob.NewEncoder(out), dec: gob.NewDecoder(io.LimitReader(conn, maxRequest))}
	_ = conn.SetReadDeadline(time.Now().Add(stallLimit))
	defer context.AfterFunc(ctx, func() { _ = conn.CloseRead() })()
	err := s.dispatch(ctx, c)
	if err != nil && (ctx.Err() == nil || !errors.Is(err, context.Canceled)) {
		c.end(reply{End: true, Failure: err.Error()}, nil)
	}
}

func (s *Server) dispatch(ctx context.Context, c *session) error {
	if !fromOwner(c.conn) {
		return errors.New("this daemon belongs to another user")
	}
	var name string
	if err := c.dec.Decode(&name); err != nil {
		return fmt.Errorf("read the request: %w", err)
	}
	handler, ok := s.handlers[name]
	if !ok {
		return fmt.Errorf("the running daemon is of another version and has no %q; restart it: longdrawer unmount && longdrawer mount", name)
	}
	return handler(ctx, c)
}

// session is the daemon's side of one call.
type session struct {
	conn *net.UnixConn
	dec  *gob.Decoder

	mu       sync.Mutex
	out      *bufio.Writer
	enc      *gob.Encoder
	ended    bool
	last     Step
	lastSent time.Time
}

// untilHangUp returns a context that ends when the caller goes away.
func (c *session) untilHangUp(ctx context.Context) (_ context.Context, stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	_ = c.conn.SetReadDeadline(time.Time{})
	var watcher sync.WaitGroup
	watcher.Go(func() {
		_, _ = c.conn.Read(make([]byte, 1))
		cancel()
	})
	return ctx, func() {
		_ = c.conn.CloseRead()
		watcher.Wait()
	}
}

// step drops steps that come faster than anyone can read them.
func (c *session) step(s Step) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.ended || (s.Label == c.last.Label && time.Since(c.lastSent) < stepInterval) {
		return
	}
	c.last, c.lastSent = s, time.Now()
	_ = c.conn.SetWriteDeadline(c.lastSent.Add(stallLimit))
	_ = c.enc.Encode(reply{Step: s}) // a caller that has gone cancels the call
	_ = c.out.Flush()
}

func (c *session) end(r reply, result any) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.ended = true
	_ = c.conn.SetWriteDeadline(time.Now().Add(stallLimit))
	if c.enc.Encode(r) == nil && result != nil {
		_ = c.enc.Encode(result) // the caller reports a missing result
	}
	_ = c.out.Flush()
}
