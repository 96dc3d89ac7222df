package peer

import (
	"errors"
	"io"
	"net"
	"slices"
	"syscall"
	"time"

	"longdrawer/store/id"
)

// crossingWindow is how far apart two links can come up and still be two machines dialling each other at once.
const crossingWindow = 3 * time.Second

// OnMessage sets the handler of a topic. It gets one link's messages one at a time and in order, and may keep the
// payload. While it runs that link delivers nothing else.
func (n *Net) OnMessage(topic string, handler func(from id.Machine, payload []byte)) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.onMessage[topic] = handler
}

// OnLink adds a function that is called with true before a link's first message, and with false after its last.
// Calls for one machine alternate and never overlap. Messages may have been lost between two links.
func (n *Net) OnLink(handler func(m id.Machine, up bool)) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.onLink = append(n.onLink, handler)
}

// Send queues a message on the link to m. It never blocks, and it copies the payload.
func (n *Net) Send(m id.Machine, topic string, payload []byte) error {
	n.mu.Lock()
	var l *link
	if r := n.remotes[m]; r != nil && r.linked() {
		l = r.link
	}
	n.mu.Unlock()
	if l == nil {
		return ErrNoLink
	}
	return l.send(topic, payload)
}

// Linked lists the machines that Send can reach.
func (n *Net) Linked() (linked []id.Machine) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for m, r := range n.remotes {
		if r.linked() {
			linked = append(linked, m)
		}
	}
	slices.SortFunc(linked, id.Machine.Compare)
	return linked
}

func (n *Net) linkTo(m id.Machine) *link {
	n.mu.Lock()
	defer n.mu.Unlock()
	if r := n.remotes[m]; r != nil {
		return r.link
	}
	return nil
}

// install makes l the link to its machine, unless there is a better one.
func (n *Net) install(l *link) error {
	m := l.conn.machine
	if m == n.Self() {
		n.metSelf(l)
		return ErrSelf
	}
	if !n.begin() {
		_ = l.conn.Close()
		return net.ErrClosed
	}
	n.mu.Lock()
	r := n.remote(m)
	old := r.link
	if old != nil && n.prefers(old, l) {
		n.mu.Unlock()
		n.tasks.Done()
		_ = l.conn.Close()
		return nil
	}
	previous := r.lastDone
	r.adopt(l)
	n.mu.Unlock()

	if old != nil {
		old.close()
	}
	// If the peer has given up a link that looked alive from here, or has moved, requests on older connections would hang.
	abandoned := old != nil && !crossed(old, l)
	n.closeConns(func(c *conn) bool {
		return c.machine == m && c.since.Before(l.conn.since) && (abandoned || c.peerIP() != l.conn.peerIP())
	})
	go func() {
		defer n.tasks.Done()
		if previous != nil {
			<-previous
		}
		n.carry(r, l)
	}()
	return nil
}

// prefers settles two links that crossed, the same way at both ends: the one that the lower id dialled stays.
// Otherwise the new link wins, because a machine dials only when it has lost the old one.
func (n *Net) prefers(old, fresh *link) bool {
	lower := n.Self().Compare(old.conn.machine) < 0
	return crossed(old, fresh) && old.outbound == lower
}

// crossed reports whether two machines made these links by dialling each other at once.
func crossed(old, fresh *link) bool {
	return old.hello.instance == fresh.hello.instance && old.outbound != fresh.outbound && fresh.since.Sub(old.since) < crossingWindow
}

func (n *Net) metSelf(l *link) {
	if l.hello.instance != n.instance {
		n.mu.Lock()
		n.twin = Twin{Addr: l.conn.peerIP(), Seen: time.Now()}
		n.mu.Unlock()
	}
	_ = l.conn.Close()
}

// carry runs a link from its first OnLink call to its last.
func (n *Net) carry(r *remote, l *link) {
	defer close(l.done)
	m := l.conn.machine
	written := make(chan struct{})
	go func() { l.write(); close(written) }()

	n.mu.Lock()
	l.open = true
	handlers := n.onLink
	n.mu.Unlock()
	n.log.Debug("link up", "machine", n.name(m), "address", l.conn.RemoteAddr(), "outbound", l.outbound)
	for _, handler := range handlers {
		handler(m, true)
	}
	n.update(func() { l.ready = true })

	err := l.read(func(topic string, payload []byte) { n.deliver(r, m, topic, payload) })
	l.close()
	_ = l.conn.Close()
	<-written
	if !errors.Is(err, io.EOF) && !errors.Is(err, net.ErrClosed) && !errors.Is(err, syscall.ECONNRESET) {
		// Neither side ended it, so the way is broken, and requests would hang.
		n.closeConns(func(c *conn) bool { return c.machine == m && r.link == l })
	}
	n.update(func() { r.release(l, n.patience(r)) })
	n.log.Debug("link down", "machine", n.name(m), "error", err)
	for _, handler := range handlers {
		handler(m, false)
	}
}

func (n *Net) deliver(r *remote, m id.Machine, topic string, payload []byte) {
	n.mu.Lock()
	handler := n.onMessage[topic]
	r.seen = time.Now()
	n.mu.Unlock()
	if handler != nil && n.fleet.Check(m) == nil { // a later version may have topics that this one lacks
		handler(m, payload)
	}
}

// update changes state under the lock, and tells whoever waits on Changed.
func (n *Net) update(change func()) {
	n.mu.Lock()
	change()
	n.mu.Unlock()
	n.changed.Ring()
}
