package peer

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"time"

	"longdrawer/store/id"
)

const (
	linkPath     = "/peer/link"
	reversePath  = "/peer/reverse"
	reverseTopic = "peer/reverse"

	protocol       = "longdrawer/1"
	instanceHeader = "Longdrawer-Instance"
	listenHeader   = "Longdrawer-Listen"
	maxInstance    = 64
)

// hello is what each side says when an HTTP connection turns into something else.
type hello struct {
	instance string
	listen   netip.AddrPort // as the other side can dial it; may be zero
}

func (n *Net) writeHello(c *conn, firstLine string) error {
	_, err := fmt.Fprintf(c, "%s\r\nConnection: Upgrade\r\nUpgrade: %s\r\n%s: %s\r\n%s: %s\r\n\r\n",
		firstLine, protocol, instanceHeader, n.instance, listenHeader, n.Addr())
	return err
}

func readHello(c *conn, header http.Header) (h hello, err error) {
	h.instance = header.Get(instanceHeader)
	if got := header.Get("Upgrade"); got != protocol || len(h.instance) > maxInstance {
		return h, fmt.Errorf("it speaks %.40q, and this machine %s; upgrade the older longdrawer", got, protocol)
	}
	source := c.peerIP()
	listen, _ := netip.ParseAddrPort(header.Get(listenHeader)) // a machine that only dials has none
	switch ip := listen.Addr(); {
	case ip.IsUnspecified():
		h.listen = netip.AddrPortFrom(source, listen.Port())
	case !ip.IsLoopback() || source.IsLoopback():
		h.listen = listen
	}
	return h, nil
}

// upgrade asks the server at the other end of c to leave HTTP. It closes c if that fails.
func (n *Net) upgrade(ctx context.Context, c *conn, path string) (h hello, err error) {
	defer func() {
		if err != nil {
			_ = c.Close()
		}
	}()
	ctx, cancel := context.WithTimeout(ctx, handshakeTimeout)
	defer cancel()
	defer context.AfterFunc(ctx, func() { _ = c.Close() })()
	if err := n.writeHello(c, "GET "+path+" HTTP/1.1\r\nHost: longdrawer"); err != nil {
		return h, err
	}
	c.buffered = bufio.NewReader(io.LimitReader(c.Conn, maxHeaderBytes))
	resp, err := http.ReadResponse(c.buffered, nil)
	if err != nil {
		return h, err
	}
	defer resp.Body.Close()
	if reason := refusal(resp); reason != nil {
		return h, fmt.Errorf("%w: %w", ErrRefused, reason)
	}
	if h, err = readHello(c, resp.Header); err == nil && resp.StatusCode != http.StatusSwitchingProtocols {
		err = fmt.Errorf("it answered with status %d", resp.StatusCode)
	}
	return h, err
}

// acceptUpgrade takes a connection from the HTTP server. It returns nil if it has answered with an error.
func (n *Net) acceptUpgrade(w http.ResponseWriter, r *http.Request) (*conn, hello) {
	c := connOf(r)
	h, err := readHello(c, r.Header)
	if err == nil {
		_, _, err = http.NewResponseController(w).Hijack()
	}
	if err != nil {
		w.Header().Set("Upgrade", protocol)
		http.Error(w, "this route needs Upgrade: "+protocol, http.StatusUpgradeRequired)
		return nil, h
	}
	if err := n.writeHello(c, "HTTP/1.1 101 Switching Protocols"); err != nil {
		_ = c.Close()
		return nil, h
	}
	return c, h
}

func (n *Net) serveLink(w http.ResponseWriter, r *http.Request) {
	if c, h := n.acceptUpgrade(w, r); c != nil {
		_ = n.install(newLink(c, h, false)) // the dialler comes to the same verdict
	}
}

// askReverse gets a connection to a machine that dialled us, by having it dial again and then act as the server.
func (l *link) askReverse(ctx context.Context) (net.Conn, error) {
	if err := l.send(reverseTopic, nil); err != nil {
		return nil, err
	}
	select {
	case c := <-l.reversed:
		return c, nil
	case <-l.closing:
		return nil, ErrNoLink
	case <-time.After(handshakeTimeout):
		return nil, fmt.Errorf("%w: it did not dial back", ErrUnreachable)
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (n *Net) onReverse(m id.Machine, _ []byte) {
	l := n.linkTo(m)
	if l == nil || !l.dialling.TryAcquire(1) {
		return
	}
	n.spawn(func() {
		defer l.dialling.Release(1)
		c, err := n.dialMachine(n.life, m)
		if err == nil {
			_, err = n.upgrade(n.life, c, reversePath)
		}
		if err != nil {
			n.log.Debug("cannot dial back", "machine", n.name(m), "error", err)
			return
		}
		n.served.push(c)
	})
}

func (n *Net) serveReverse(w http.ResponseWriter, r *http.Request) {
	c, _ := n.acceptUpgrade(w, r)
	if c == nil {
		return
	}
	if l := n.linkTo(c.machine); l != nil {
		select {
		case l.reversed <- c:
			return
		case <-l.closing:
		case <-time.After(time.Second): // whoever asked has given up
		}
	}
	_ = c.Close()
}
