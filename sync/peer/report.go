package peer

import (
	"errors"
	"net/netip"
	"slices"
	"time"

	"longdrawer/store/id"
	"longdrawer/sync/trust"
)

// State says how a member stands towards this machine, and if there is no link, why.
type State string

// The states.
const (
	// Linked: there is a standing connection.
	Linked State = "linked"
	// Heard: it is running, and no link is needed or one is on its way.
	Heard State = "heard"
	// Blocked: its announcements keep coming, but its port does not answer.
	Blocked State = "blocked"
	// Refusing: it answers, and takes this machine for a stranger.
	Refusing State = "refusing"
	// Expelling: it answers, and says that this machine has been expelled.
	Expelling State = "expelling"
	// Unheard: it is not heard on multicast, and has not answered at any known address.
	Unheard State = "unheard"
)

// Info is what this machine knows of the way to one member.
type Info struct {
	Machine id.Machine
	Name    string
	State   State
	Inbound bool             // it dialled the link
	Addr    netip.AddrPort   // where it most likely listens; may be zero
	Addrs   []netip.AddrPort // all that are known, Addr first
	Seen    time.Time        // the last contact over TLS
	Cloned  time.Time        // when two machines were last seen taking turns with its key
	Err     error            // why the last dial failed
}

// Host is the state of a configured host.
type Host struct {
	Address string
	Err     error // nil if it is linked, untried, or this machine; trust.ErrStranger if it is in another fleet
}

// Twin is another running machine that has proved to hold this machine's key.
type Twin struct {
	Addr netip.Addr
	Seen time.Time
}

// Peers describes every other member, by name.
func (n *Net) Peers() (peers []Info) {
	members := n.fleet.View().Members()
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, m := range members {
		if m.Machine == n.Self() {
			continue
		}
		info := Info{Machine: m.Machine, Name: m.Name, State: Unheard}
		if r := n.remotes[m.Machine]; r != nil {
			r.describe(&info)
		}
		peers = append(peers, info)
	}
	return peers
}

func (r *remote) describe(info *Info) {
	info.Addrs, info.Seen, info.Cloned, info.Err = slices.Clone(r.addrs), r.seen, r.twin, r.err
	if len(r.addrs) > 0 {
		info.Addr = r.addrs[0]
	}
	switch heard := time.Since(r.heard) < recent; {
	case r.link != nil:
		info.State, info.Inbound, info.Seen = Linked, !r.link.outbound, time.Now()
	case errors.Is(r.err, ErrRefused) && errors.Is(r.err, trust.ErrExpelled):
		info.State = Expelling
	case errors.Is(r.err, ErrRefused):
		info.State = Refusing
	case heard && r.err == nil:
		info.State = Heard
	case heard && r.heard.After(r.failingSince): // one that merely stopped was last heard before the first failure
		info.State = Blocked
	}
}

// Hosts describes the configured hosts.
func (n *Net) Hosts() (hosts []Host) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, h := range n.hosts {
		hosts = append(hosts, Host{Address: h.address, Err: h.err})
	}
	return hosts
}

// Twin reports a clone of this machine, if one has been met in the last few minutes.
func (n *Net) Twin() (Twin, bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.twin, time.Since(n.twin.Seen) < 2*recent
}
