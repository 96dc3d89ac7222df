package peer

import (
	"fmt"
	"net"
	"net/netip"
	"slices"

	"longdrawer/sync/trust"
)

// NetworkChanged looks at this machine's addresses. It ends the connections from any that has gone, which would
// otherwise hang, and if there is a new one it tries every peer again without delay.
func (n *Net) NetworkChanged() {
	addrs, err := net.InterfaceAddrs()
	if err != nil {
		return // links time out by themselves
	}
	local := parseAddrs(addrs)
	n.closeConns(func(c *conn) bool {
		ip := addrPort(c.LocalAddr()).Addr().WithZone("")
		return !ip.IsLoopback() && !slices.Contains(local, ip)
	})
	n.update(func() {
		if slices.ContainsFunc(local, func(ip netip.Addr) bool { return routable(ip) && !slices.Contains(n.local, ip) }) {
			n.eachAttempts((*attempts).hurry)
		}
		n.local = local
	})
}

// ownAddresses lists where the listener can be reached: IPv4 first, and loopback last, for another user of this host.
func (n *Net) ownAddresses() ([]string, error) {
	listen := n.Addr()
	if !listen.Addr().IsUnspecified() {
		return []string{listen.String()}, nil
	}
	ips, err := interfaceAddrs()
	if err != nil {
		return nil, fmt.Errorf("list this machine's addresses: %w", err)
	}
	slices.SortStableFunc(ips, func(a, b netip.Addr) int { return a.BitLen() - b.BitLen() })
	ips = append(ips[:min(len(ips), trust.MaxAddresses-1)], netip.AddrFrom4([4]byte{127, 0, 0, 1}))
	addresses := make([]string, len(ips))
	for i, ip := range ips {
		addresses[i] = netip.AddrPortFrom(ip, listen.Port()).String()
	}
	return addresses, nil
}

// interfaceAddrs takes up to two addresses of each family from each interface that is up.
func interfaceAddrs() (ips []netip.Addr, err error) {
	interfaces, err := net.Interfaces()
	for _, ifi := range interfaces {
		if ifi.Flags&net.FlagUp == 0 {
			continue
		}
		addrs, _ := ifi.Addrs() // it may have just gone
		taken := map[int]int{}
		for _, ip := range parseAddrs(addrs) {
			if routable(ip) && taken[ip.BitLen()] < 2 {
				taken[ip.BitLen()]++
				ips = append(ips, ip)
			}
		}
	}
	return ips, err
}

func parseAddrs(addrs []net.Addr) (ips []netip.Addr) {
	for _, addr := range addrs {
		if prefix, err := netip.ParsePrefix(addr.String()); err == nil {
			ips = append(ips, prefix.Addr())
		}
	}
	return ips
}

// routable leaves out loopback, and IPv6's link-local addresses, which mean nothing without an interface.
func routable(ip netip.Addr) bool {
	return ip.IsGlobalUnicast() || (ip.Is4() && ip.IsLinkLocalUnicast())
}
