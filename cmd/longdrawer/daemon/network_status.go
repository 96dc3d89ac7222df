package daemon

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"longdrawer/cmd/longdrawer/status"
	"longdrawer/sync/peer"
	"longdrawer/sync/trust"
)

// lately is how long something heard on the network stays in the status.
const lately = time.Minute

// reportNetwork says why machines are out of reach.
func (d *daemon) reportNetwork(r *status.Report) {
	peers := d.net.Peers()
	by := map[peer.State][]peer.Info{}
	for _, p := range peers {
		by[p.State] = append(by[p.State], p)
		if time.Since(p.Cloned) < lately {
			r.Warn("cloned", fmt.Sprintf("Two machines are running as %s: one is a clone of the other.", p.Name),
				"Run this on either of them, and follow its advice: longdrawer status")
		}
	}
	if blocked := by[peer.Blocked]; len(blocked) > 0 {
		r.Warn("port-blocked", fmt.Sprintf("Heard on multicast, but its port is blocked: %s.", named(blocked, true)),
			fmt.Sprintf("Let that TCP port through its firewall, or port %d through this machine's. One of the two is enough.", d.net.Addr().Port()))
	}
	if refusing := by[peer.Refusing]; len(refusing) > 0 {
		r.Warn("stranger", fmt.Sprintf("This machine is refused as a stranger by %s.", named(refusing, false)),
			"Whoever invited it may have been expelled. Run `longdrawer invite` on a member, and then here: longdrawer join TOKEN")
	}
	if expelling := by[peer.Expelling]; len(expelling) > 0 && d.fleet.Check(d.fleet.Self()) == nil {
		r.Warn("expelled", fmt.Sprintf("This machine has been expelled from the fleet, says %s.", named(expelling, false)), remedyExpelled)
	}
	if len(by[peer.Unheard]) == len(peers) {
		d.reportSolitude(r, len(peers) > 0)
	}
	d.reportHosts(r)
	if twin, ok := d.net.Twin(); ok {
		r.Warn("cloned", fmt.Sprintf("The machine at %s has this machine's identity: one is a clone of the other.", twin.Addr),
			"On the copy, run: longdrawer new-identity")
	}
}

// reportSolitude is for a machine that hears no member.
func (d *daemon) reportSolitude(r *status.Report, hasPeers bool) {
	multicast := d.beacon.Report()
	if time.Since(multicast.Foreign) < lately && !d.memberAt(multicast.ForeignBy) {
		r.Warn("stranger", fmt.Sprintf("A machine at %s is heard, but is in another fleet, so each refuses the other as a stranger.", multicast.ForeignBy),
			"If it is yours, run `longdrawer invite` there, and then here: longdrawer join TOKEN")
	}
	elsewhere := fmt.Sprintf("If the others are on another subnet, or this network drops multicast, list one under cross_subnet_peers in %s", d.dir.Config())
	switch {
	case !hasPeers:
	case multicast.Err != nil:
		r.Warn("unheard", fmt.Sprintf("No peer is heard on multicast, which fails here: %v.", multicast.Err), elsewhere)
	case len(multicast.Interfaces) == 0:
		r.Warn("unheard", "No peer is heard: this machine listens on no network that has multicast.", "Connect it to one. "+elsewhere)
	default:
		r.Warn("unheard", fmt.Sprintf("No peer is heard on multicast (%s), or answers where it last was.", strings.Join(multicast.Interfaces, ", ")),
			"Check that another machine is on and mounted. "+elsewhere)
	}
}

// memberAt catches a machine that was heard as a stranger, and has joined since.
func (d *daemon) memberAt(ip netip.Addr) bool {
	return slices.ContainsFunc(d.net.Peers(), func(p peer.Info) bool { return p.Addr.Addr() == ip })
}

func (d *daemon) reportHosts(r *status.Report) {
	for _, host := range d.net.Hosts() {
		switch {
		case host.Err == nil, errors.Is(host.Err, peer.ErrRefused): // the machine's own warning covers that
		case errors.Is(host.Err, trust.ErrExpelled):
			r.Warn("host-expelled", fmt.Sprintf("The configured peer %s has been expelled.", host.Address),
				"Take it out of cross_subnet_peers in "+d.dir.Config())
		case errors.Is(host.Err, trust.ErrStranger):
			r.Warn("stranger", fmt.Sprintf("The configured peer %s is in another fleet, so each refuses the other as a stranger.", host.Address),
				"Run `longdrawer invite` there, and then here: longdrawer join TOKEN")
		default:
			r.Warn("host-unreachable", fmt.Sprintf("The configured peer %s is %v.", host.Address, host.Err),
				"Check that it is on and mounted, that its firewall lets that port through, and its entry in "+d.dir.Config())
		}
	}
}

func named(peers []peer.Info, withAddress bool) string {
	var names []string
	for _, p := range peers {
		if withAddress {
			p.Name += " at " + p.Addr.String()
		}
		names = append(names, p.Name)
	}
	return someOf(names)
}
