package peer

import (
	"encoding/json"
	"net/netip"
	"slices"

	"longdrawer/store/id"
)

const addressTopic = "peer/addresses"

// shareAddresses tells a new link where the other members are, and the other links where the new one is. That is how
// machines that multicast does not join, and that a third one invited, find each other.
func (n *Net) shareAddresses(m id.Machine, up bool) {
	if !up {
		return
	}
	all := map[id.Machine]netip.AddrPort{}
	for _, p := range n.Peers() {
		if p.Addr.IsValid() && p.Addr.Addr().Zone() == "" {
			all[p.Machine] = p.Addr
		}
	}
	n.sendAddresses(m, all)
	if addr, ok := all[m]; ok {
		for _, other := range slices.DeleteFunc(n.Linked(), func(other id.Machine) bool { return other == m }) {
			n.sendAddresses(other, map[id.Machine]netip.AddrPort{m: addr})
		}
	}
}

func (n *Net) sendAddresses(to id.Machine, addrs map[id.Machine]netip.AddrPort) {
	if payload, err := json.Marshal(addrs); err == nil {
		_ = n.Send(to, addressTopic, payload) // a link that has gone needs none
	}
}

func (n *Net) onAddresses(from id.Machine, payload []byte) {
	var addrs map[id.Machine]netip.AddrPort
	l := n.linkTo(from)
	if l == nil || json.Unmarshal(payload, &addrs) != nil {
		return
	}
	sameHost := l.conn.peerIP().IsLoopback()
	for m, addr := range addrs {
		if sameHost || !addr.Addr().IsLoopback() {
			n.Learn(m, addr)
		}
	}
}
