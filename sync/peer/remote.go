package peer

import (
	"net/netip"
	"slices"
	"time"

	"longdrawer/store/id"
	"longdrawer/store/roster"
)

const (
	maxAddresses = 8
	// maxRemotes bounds what rumours of machines that the roster lacks can add to the table.
	maxRemotes = 4096
	// recent is how long an announcement shows that a machine is running.
	recent = time.Minute
	// steadyLink is how long a link must last for its loss to be retried at once.
	steadyLink = 2 * time.Second
)

// remote is what is known of one machine. All of it is under the Net's lock.
type remote struct {
	attempts
	addrs    []netip.AddrPort // the likeliest first
	heard    time.Time        // its last multicast announcement
	seen     time.Time        // its last contact over TLS
	link     *link
	lastDone <-chan struct{} // of the newest link, even if that is gone
	// The instances of its last two runs. An earlier one coming back means that two machines share its key.
	instance, formerInstance string
	twin                     time.Time
}

func (n *Net) remote(m id.Machine) *remote {
	r := n.remotes[m]
	if r == nil {
		r = &remote{}
		n.remotes[m] = r
	}
	return r
}

func (r *remote) linked() bool { return r.link != nil && r.link.open }

func (r *remote) adopt(l *link) {
	r.link, r.lastDone, r.seen = l, l.done, time.Now()
	r.err, r.failingSince = nil, time.Time{}
	if l.outbound {
		r.promote(addrPort(l.conn.RemoteAddr()))
	} else if dialable(l.hello.listen) {
		r.promote(l.hello.listen)
	}
	if instance := l.hello.instance; instance != r.instance {
		if instance == r.formerInstance {
			r.twin = time.Now()
		}
		r.instance, r.formerInstance = instance, r.instance
	}
}

func (r *remote) release(l *link, patience time.Duration) {
	if r.link != l {
		return
	}
	r.link, r.seen = nil, time.Now()
	if time.Since(l.since) > steadyLink {
		r.failures = 0
	}
	r.backOff(patience)
}

// promote makes addr the first to try.
func (r *remote) promote(addr netip.AddrPort) {
	others := slices.DeleteFunc(r.addrs, func(other netip.AddrPort) bool { return other == addr })
	r.addrs = slices.Insert(others[:min(len(others), maxAddresses-1)], 0, addr)
}

// suggest adds an unproven address. It goes second, so that no number of rumours pushes out the one that last worked.
func (r *remote) suggest(addr netip.AddrPort) bool {
	if slices.Contains(r.addrs, addr) {
		return false
	}
	r.addrs = slices.Insert(r.addrs[:min(len(r.addrs), maxAddresses-1)], min(len(r.addrs), 1), addr)
	return true
}

// Learn adds an address at which m may be listening. A wrong one costs only a failed handshake.
func (n *Net) Learn(m id.Machine, addr netip.AddrPort) {
	n.note(m, addr, func(*remote) bool { return false })
}

// Heard is Learn for a multicast announcement, which also shows that m is running. If it has just started or come
// back, it is dialled without delay.
func (n *Net) Heard(m id.Machine, addr netip.AddrPort, returned bool) {
	n.note(m, addr, func(r *remote) bool {
		r.heard = time.Now()
		if returned {
			r.reset()
		}
		return returned
	})
}

// Remember restores what Peers said in an earlier run.
func (n *Net) Remember(m id.Machine, addrs []netip.AddrPort, seen time.Time) {
	for _, addr := range slices.Backward(addrs) {
		n.note(m, addr, func(r *remote) bool {
			r.promote(addr)
			r.seen = seen
			return true
		})
	}
}

func (n *Net) note(m id.Machine, addr netip.AddrPort, also func(*remote) (changed bool)) {
	standing := n.fleet.View().Standing(m)
	if !dialable(addr) || standing == roster.Expelled || m == n.Self() {
		return
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if standing != roster.Active && n.remotes[m] == nil && len(n.remotes) >= maxRemotes {
		return
	}
	r := n.remote(m)
	added := r.suggest(addr)
	if added {
		r.hurry()
	}
	if also(r) || added {
		n.changed.Ring()
	}
}

// confirm records an address at which m has just answered.
func (n *Net) confirm(m id.Machine, addr netip.AddrPort) {
	n.update(func() {
		r := n.remote(m)
		r.promote(addr)
		r.seen = time.Now()
	})
}

func (n *Net) addresses(m id.Machine) []netip.AddrPort {
	n.mu.Lock()
	defer n.mu.Unlock()
	if r := n.remotes[m]; r != nil {
		return slices.Clone(r.addrs)
	}
	return nil
}
