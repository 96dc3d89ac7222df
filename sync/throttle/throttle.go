// Package throttle makes background transfer yield to the host's other traffic, one network interface at a time.
package throttle

import (
	"context"
	"net"
	"net/netip"
	"sync"
	"time"
)

// Direction tells the two halves of a full-duplex link apart.
type Direction int

// The directions of a link.
const (
	Receive Direction = iota
	Send
)

// routeLife is how long the interface that leads to an address is remembered.
const routeLife = 30 * time.Second

// Throttle hands out the Link that leads to a peer. It runs no goroutine: links sample their counters only while in use.
type Throttle struct {
	percent int

	mu       sync.Mutex
	links    map[adapter]*Link
	routes   map[netip.Addr]*Link
	routedAt time.Time
}

// adapter names an interface. One that is plugged in again keeps its name, but not its index.
type adapter struct {
	name  string
	index int
}

// New returns a throttle that lets background transfer use at most percent of each interface's speed.
func New(percent int) *Throttle {
	return &Throttle{percent: percent, links: map[adapter]*Link{}, routes: map[netip.Addr]*Link{}}
}

// Toward returns the link that traffic to addr crosses. It is nil, which limits nothing, for loopback or no route.
func (t *Throttle) Toward(addr netip.Addr) *Link {
	if t == nil || !addr.IsValid() || addr.IsLoopback() {
		return nil
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if time.Since(t.routedAt) > routeLife {
		clear(t.routes)
		t.routedAt = time.Now()
	}
	link, known := t.routes[addr]
	if !known {
		link = t.route(addr)
		t.routes[addr] = link
	}
	return link
}

func (t *Throttle) route(addr netip.Addr) *Link {
	nic, ok := interfaceToward(addr)
	if !ok {
		return nil
	}
	key := adapter{nic.Name, nic.Index}
	if t.links[key] == nil {
		t.links[key] = newLink(t.percent, func() (reading, error) { return readInterface("/", nic) })
	}
	return t.links[key]
}

// interfaceToward asks the kernel for a route. Connecting a UDP socket sends nothing.
func interfaceToward(addr netip.Addr) (net.Interface, bool) {
	conn, err := new(net.Dialer).DialUDP(context.Background(), "udp", netip.AddrPort{}, netip.AddrPortFrom(addr, 9))
	if err != nil {
		return net.Interface{}, false
	}
	local, _ := conn.LocalAddr().(*net.UDPAddr)
	_ = conn.Close()
	nics, _ := net.Interfaces()
	for _, nic := range nics {
		addrs, _ := nic.Addrs()
		for _, a := range addrs {
			if subnet, ok := a.(*net.IPNet); ok && subnet.IP.Equal(local.IP) {
				return nic, true
			}
		}
	}
	return net.Interface{}, false
}
