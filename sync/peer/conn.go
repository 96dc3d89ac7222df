package peer

import (
	"bufio"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"longdrawer/store/id"
)

const (
	handshakeTimeout = 10 * time.Second
	// stallTimeout ends a connection whose other end has stopped reading, or stopped in the middle of a request.
	stallTimeout = 30 * time.Second
	// ackTimeout ends a connection whose way has broken while the link goes by another.
	ackTimeout = 15 * time.Second
	// maxStrangers bounds the connections that have not shown a member's certificate.
	maxStrangers = 256
	// maxConnsPerMember is far above what a member's pool, its link and the pool that we keep to it come to.
	maxConnsPerMember = 128
)

var errTooManyConns = errors.New("too many connections")

// conn is a TLS connection that the Net keeps track of.
type conn struct {
	net.Conn
	raw      *socket
	owner    *Net
	since    time.Time
	buffered *bufio.Reader // what was read past an upgrade
	machine  id.Machine    // set once, under the Net's lock
	member   bool
}

func (c *conn) peerIP() netip.Addr { return addrPort(c.RemoteAddr()).Addr() }

func (c *conn) Read(p []byte) (int, error) {
	if c.buffered != nil && c.buffered.Buffered() > 0 {
		return c.buffered.Read(p)
	}
	return c.Conn.Read(p)
}

func (c *conn) Write(p []byte) (int, error) {
	_ = c.raw.SetWriteDeadline(time.Now().Add(stallTimeout)) // a closed connection fails the write too
	if len(p) <= tlsRecord {
		return c.Conn.Write(p)
	}
	return c.raw.gather(func() (int, error) { return c.Conn.Write(p) })
}

// Close skips TLS's goodbye, which can block. Frames and HTTP both show when they are cut short.
func (c *conn) Close() error {
	n := c.owner
	n.mu.Lock()
	delete(n.conns, c)
	n.strangers = slices.DeleteFunc(n.strangers, func(other *conn) bool { return other == c })
	n.mu.Unlock()
	return c.raw.Close()
}

// track wraps a new connection. When there are too many strangers the oldest goes: a member needs only a moment to
// prove itself, so idle connections cannot keep it out.
func (n *Net) track(raw net.Conn, side func(net.Conn, *tls.Config) *tls.Conn) *conn {
	limitUnacknowledged(raw, ackTimeout)
	under := &socket{Conn: raw}
	c := &conn{Conn: side(under, n.tlsConfig()), raw: under, owner: n, since: time.Now()}
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.closed {
		_ = raw.Close() // the handshake reports it
		return c
	}
	n.conns[c] = struct{}{}
	n.strangers = append(n.strangers, c)
	if len(n.strangers) > maxStrangers {
		_ = n.strangers[0].raw.Close() // its goroutine does the rest
		n.strangers = slices.Delete(n.strangers, 0, 1)
	}
	return c
}

func (n *Net) tlsConfig() *tls.Config {
	return &tls.Config{
		MinVersion:           tls.VersionTLS13,
		GetCertificate:       func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return n.fleet.Certificate() },
		GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return n.fleet.Certificate() },
		// TLS proves that the other side holds its certificate's key. Whose key that is, handshake asks the fleet.
		ClientAuth:                  tls.RequireAnyClientCert,
		InsecureSkipVerify:          true,
		SessionTicketsDisabled:      true,
		DynamicRecordSizingDisabled: true,
	}
}

// handshake learns who is at the other end. It succeeds for a stranger too: callers look at the machine's standing.
func (n *Net) handshake(ctx context.Context, c *conn) error {
	ctx, cancel := context.WithTimeout(ctx, handshakeTimeout)
	defer cancel()
	secure, _ := c.Conn.(*tls.Conn)
	err := secure.HandshakeContext(ctx)
	if err == nil {
		err = n.identify(c, secure.ConnectionState().PeerCertificates[0])
	}
	if err != nil {
		_ = c.Close()
	}
	return err
}

func (n *Net) identify(c *conn, cert *x509.Certificate) error {
	m, standing := n.fleet.Verify(cert)
	n.mu.Lock()
	defer n.mu.Unlock()
	c.machine = m
	if standing != nil {
		return nil // it stays among the strangers
	}
	held := 0
	for other := range n.conns {
		if other.machine == m {
			held++
		}
	}
	if held > maxConnsPerMember {
		return errTooManyConns
	}
	c.member = true
	n.strangers = slices.DeleteFunc(n.strangers, func(other *conn) bool { return other == c })
	return nil
}

// closeConns calls doomed under the Net's lock.
func (n *Net) closeConns(doomed func(*conn) bool) {
	n.mu.Lock()
	var conns []*conn
	for c := range n.conns {
		if doomed(c) {
			conns = append(conns, c)
		}
	}
	n.mu.Unlock()
	for _, c := range conns {
		_ = c.Close()
	}
}

// connQueue hands connections to an http.Server, whichever side dialled them.
type connQueue struct {
	conns  chan *conn
	closed chan struct{}
	once   sync.Once
}

func newConnQueue() *connQueue {
	return &connQueue{conns: make(chan *conn), closed: make(chan struct{})}
}

func (q *connQueue) push(c *conn) {
	select {
	case q.conns <- c:
	case <-q.closed:
		_ = c.Close()
	}
}

func (q *connQueue) Accept() (net.Conn, error) {
	select {
	case c := <-q.conns:
		return c, nil
	case <-q.closed:
		return nil, net.ErrClosed
	}
}

func (q *connQueue) Close() error {
	q.once.Do(func() { close(q.closed) })
	return nil
}

func (q *connQueue) Addr() net.Addr { return &net.TCPAddr{} }
