// Package peer connects the members of a fleet over mutual TLS.
//
// It offers two things. A link is a standing connection that carries small ordered messages both ways; each machine
// keeps a bounded number. A request is HTTP/1.1 on a pooled connection, so bulk never delays a message.
// docs/formats/protocol.md has the wire format.
package peer

import (
	"context"
	"crypto/rand"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"sync"

	"longdrawer/store/bell"
	"longdrawer/store/id"
	"longdrawer/sync/trust"
)

// DefaultPort is where a machine listens unless the port is taken.
const DefaultPort = 1531

var (
	// ErrUnreachable reports a machine that answers at none of its known addresses.
	ErrUnreachable = errors.New("unreachable")
	// ErrRefused reports a machine that does not count this one as a member. It comes with trust.ErrStranger or
	// trust.ErrExpelled.
	ErrRefused = errors.New("it refuses this machine")
	// ErrNoLink reports a message for a machine that is not among Linked.
	ErrNoLink = errors.New("no link")
	// ErrSelf reports an address that leads to this machine's own key.
	ErrSelf = errors.New("that is this machine")
)

// Options configures New. Only Fleet is required.
type Options struct {
	Fleet    *trust.Fleet
	Listener net.Listener // Run serves and closes it; with none, the machine only dials
	Hosts    []string     // with an optional port: always linked to, and resolved again on each try
	Log      *slog.Logger
	Dial     func(ctx context.Context, address string) (net.Conn, error) // plain TCP if nil
}

// Net is this machine's end of the network. It is safe for concurrent use. Handlers may be added at any time, but
// miss what came before them.
type Net struct {
	fleet     *trust.Fleet
	log       *slog.Logger
	listener  net.Listener
	dial      func(ctx context.Context, address string) (net.Conn, error)
	instance  string // tells this run from an earlier one, and from a clone
	routes    *http.ServeMux
	transport *http.Transport
	served    *connQueue
	changed   bell.Bell
	tasks     sync.WaitGroup

	mu        sync.Mutex
	life      context.Context // set by Run
	closed    bool
	remotes   map[id.Machine]*remote
	hosts     []*host
	suspect   host // an address that Probe is to try
	conns     map[*conn]struct{}
	strangers []*conn // connections of no known member, oldest first
	twin      Twin
	local     []netip.Addr // this machine's addresses, as of the last NetworkChanged
	onMessage map[string]func(id.Machine, []byte)
	onLink    []func(id.Machine, bool)
	round     int // counts the calls of Reach
	settled   int // the last round whose attempts have all ended
}

// New makes a Net. Do, Dial and Join work at once; links and serving need Run.
func New(opts Options) *Net {
	n := &Net{
		fleet:     opts.Fleet,
		log:       opts.Log,
		listener:  opts.Listener,
		dial:      opts.Dial,
		instance:  rand.Text(),
		routes:    http.NewServeMux(),
		served:    newConnQueue(),
		remotes:   map[id.Machine]*remote{},
		conns:     map[*conn]struct{}{},
		onMessage: map[string]func(id.Machine, []byte){},
	}
	if n.log == nil {
		n.log = slog.New(slog.DiscardHandler)
	}
	if n.dial == nil {
		n.dial = func(ctx context.Context, address string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, "tcp", address)
		}
	}
	for _, address := range opts.Hosts {
		n.hosts = append(n.hosts, &host{address: withPort(address, DefaultPort)})
	}
	n.transport = n.newTransport()
	n.routes.HandleFunc("GET "+linkPath, n.serveLink)
	n.routes.HandleFunc("GET "+reversePath, n.serveReverse)
	n.routes.HandleFunc("GET "+keysPath, n.serveKeys)
	n.OnMessage(reverseTopic, n.onReverse)
	n.OnMessage(addressTopic, n.onAddresses)
	n.OnLink(n.shareAddresses)
	return n
}

// Self is this machine.
func (n *Net) Self() id.Machine { return n.fleet.Self() }

// Addr is where this machine listens. The address part is unspecified if that is everywhere.
func (n *Net) Addr() netip.AddrPort {
	if n.listener == nil {
		return netip.AddrPort{}
	}
	return addrPort(n.listener.Addr())
}

// Changed is closed when Linked or Peers may next differ.
func (n *Net) Changed() <-chan struct{} { return n.changed.Wait() }

// Run serves peers and keeps links up until ctx ends, and then closes the Net.
func (n *Net) Run(ctx context.Context) error {
	n.mu.Lock()
	n.life = ctx
	n.mu.Unlock()
	server := n.newServer(ctx)
	n.spawn(func() { _ = server.Serve(n.served) }) // ends when Close closes the queue
	if n.listener != nil {
		n.spawn(func() { n.accept(ctx) })
	}
	n.spawn(func() { n.fetchKeys(ctx) })
	n.keepLinks(ctx)
	return n.Close()
}

// Close ends every connection. It is for a Net that was used without Run, and is harmless after it.
func (n *Net) Close() error {
	n.mu.Lock()
	n.closed = true
	n.mu.Unlock()
	if n.listener != nil {
		_ = n.listener.Close() // perhaps for the second time
	}
	_ = n.served.Close()
	n.closeConns(func(*conn) bool { return true })
	n.transport.CloseIdleConnections()
	n.changed.Ring()
	n.tasks.Wait()
	return nil
}

// begin counts a task that Close must wait for, and reports false if it is too late to start one.
func (n *Net) begin() bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	if !n.closed {
		n.tasks.Add(1)
	}
	return !n.closed
}

func (n *Net) spawn(task func()) {
	if n.begin() {
		go func() {
			defer n.tasks.Done()
			task()
		}()
	}
}

func addrPort(addr net.Addr) netip.AddrPort {
	tcp, _ := addr.(*net.TCPAddr)
	ap := tcp.AddrPort()
	return netip.AddrPortFrom(ap.Addr().Unmap(), ap.Port())
}
