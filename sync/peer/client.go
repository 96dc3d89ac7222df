package peer

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"longdrawer/store/bell"
	"longdrawer/store/id"
)

const (
	dialTimeout = 5 * time.Second
	// dialStagger is the head start that an address gets over the next one.
	dialStagger = 100 * time.Millisecond
	idleTimeout = time.Minute
)

var (
	errNoAddress    = errors.New("no address is known")
	errOtherMachine = errors.New("another machine answers there")
)

func (n *Net) newTransport() *http.Transport {
	return &http.Transport{
		DialContext: func(ctx context.Context, _, address string) (net.Conn, error) {
			name, _, _ := strings.Cut(address, ":")
			m, err := id.ParseMachine(name)
			if err != nil {
				return nil, err
			}
			return n.connect(ctx, m)
		},
		MaxIdleConns:           64,
		MaxIdleConnsPerHost:    8,
		MaxConnsPerHost:        maxConnsPerMember / 4,
		IdleConnTimeout:        idleTimeout,
		ResponseHeaderTimeout:  2 * time.Minute,
		MaxResponseHeaderBytes: maxHeaderBytes,
		DisableCompression:     true,
	}
}

// Do sends a request to a member. Only the path and query of its URL are used. It works with no link if an address
// is known, and with no usable address if there is a link. The request fails if the link to m falls silent.
func (n *Net) Do(ctx context.Context, m id.Machine, req *http.Request) (*http.Response, error) {
	if err := n.fleet.Check(m); err != nil {
		return nil, fmt.Errorf("%s: %w", n.name(m), err)
	}
	target := *req.URL
	target.Scheme, target.Host = "http", m.String() // the transport's connections are TLS already
	req = req.WithContext(ctx)
	req.URL, req.Host = &target, "longdrawer"
	resp, err := n.transport.RoundTrip(req)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", n.name(m), err)
	}
	if reason := refusal(resp); reason != nil {
		_ = resp.Body.Close()
		return nil, fmt.Errorf("%s: %w: %w", n.name(m), ErrRefused, reason)
	}
	return resp, nil
}

// Dial finds out which member listens at a host, with an optional port, and remembers the address for Do.
func (n *Net) Dial(ctx context.Context, address string) (id.Machine, error) {
	c, err := n.dialMember(ctx, withPort(address, DefaultPort))
	if err != nil {
		return id.Machine{}, fmt.Errorf("%s: %w", address, err)
	}
	defer c.Close()
	if c.machine == n.Self() {
		return id.Machine{}, fmt.Errorf("%s: %w", address, ErrSelf)
	}
	n.confirm(c.machine, addrPort(c.RemoteAddr()))
	return c.machine, nil
}

// withPort adds a port to a host that has none.
func withPort(address string, port uint16) string {
	if _, _, err := net.SplitHostPort(address); err == nil {
		return address
	}
	return net.JoinHostPort(strings.Trim(address, "[]"), strconv.Itoa(int(port)))
}

// connect makes a connection for requests to m, by the way that its link shows to work.
func (n *Net) connect(ctx context.Context, m id.Machine) (net.Conn, error) {
	for {
		l := n.linkTo(m)
		if l == nil || l.outbound {
			c, err := n.dialMachine(ctx, m)
			if err != nil {
				return nil, err
			}
			return c, nil
		}
		if c, err := l.askReverse(ctx); !errors.Is(err, ErrNoLink) {
			return c, err
		}
		select {
		case <-l.done: // another link may have taken its place
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

func (n *Net) dialMachine(ctx context.Context, m id.Machine) (*conn, error) {
	var addresses []string
	for _, addr := range n.addresses(m) {
		addresses = append(addresses, addr.String())
	}
	c, err := n.dialFirst(ctx, addresses, func(found id.Machine) error {
		if found != m {
			return errOtherMachine
		}
		return n.fleet.Check(m)
	})
	if err == nil {
		n.confirm(m, addrPort(c.RemoteAddr()))
	}
	return c, err
}

func (n *Net) dialMember(ctx context.Context, address string) (*conn, error) {
	return n.dialFirst(ctx, []string{address}, n.fleet.Check)
}

// dialFirst races the addresses, and returns the first connection to a machine that accept passes.
func (n *Net) dialFirst(ctx context.Context, addresses []string, accept func(id.Machine) error) (*conn, error) {
	if len(addresses) == 0 {
		return nil, fmt.Errorf("%w: %w", ErrUnreachable, errNoAddress)
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	conns, errs := make([]*conn, len(addresses)), make([]error, len(addresses))
	ended := make(chan int)
	for i, address := range addresses {
		go func() {
			if bell.Pause(ctx, time.Duration(i)*dialStagger) {
				conns[i], errs[i] = n.dialOne(ctx, address, accept)
			} else {
				errs[i] = ctx.Err()
			}
			ended <- i
		}()
	}
	var winner *conn
	for range addresses {
		switch c := conns[<-ended]; {
		case c != nil && winner == nil:
			winner = c
			cancel()
		case c != nil:
			_ = c.Close()
		}
	}
	if winner == nil {
		return nil, errs[0] // of the likeliest address
	}
	return winner, nil
}

func (n *Net) dialOne(ctx context.Context, address string, accept func(id.Machine) error) (*conn, error) {
	dialCtx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	raw, err := n.dial(dialCtx, address)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrUnreachable, err)
	}
	c := n.track(raw, tls.Client)
	if err := n.handshake(ctx, c); err != nil {
		return nil, fmt.Errorf("%w: TLS handshake with %s: %w", ErrUnreachable, address, err)
	}
	if err := accept(c.machine); err != nil {
		_ = c.Close()
		return nil, err
	}
	return c, nil
}

func (n *Net) name(m id.Machine) string { return n.fleet.View().Name(m) }

// dialable reports whether addr could be one machine's listener.
func dialable(addr netip.AddrPort) bool {
	ip := addr.Addr()
	return ip.IsValid() && addr.Port() != 0 && !ip.IsUnspecified() && !ip.IsMulticast()
}
