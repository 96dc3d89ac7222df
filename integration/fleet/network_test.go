package fleet_test

import (
	"fmt"
	"net"
	"strings"
	"testing"

	"longdrawer/integration/lab"
)

func TestALaptopThatCannotBeDialledSyncsAcrossSubnets(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		server, dead := l.Machine("server").Mount(), l.Machine("dead")
		l.Isolate(dead)
		l.Resolve("home.test", dead.IP())
		laptop := l.Machine("laptop", lab.OnSubnet(2)).Mount()
		l.BlockInbound(laptop)
		laptop.Join(server)

		forgetPeers(laptop)
		laptop.Configure(fmt.Sprintf("cross_subnet_peers: [%s, home.test]", dead.IP())).Mount()
		waitWarning(l, laptop, "host-unreachable", "home.test")
		l.Resolve("home.test", server.IP())
		syncBothWays(laptop, server, "file")
		if !peerOf(server, laptop).Inbound {
			l.Errorf("the server sees %+v", peers(server))
		}
		if lines := strings.Count(laptop.Logs(), `"host":"`+dead.IP()); lines > 1 {
			l.Errorf("%d log lines for one dead host", lines)
		}
	})
}

func TestIPv6Only(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b := l.Machine("a"), l.Machine("b", lab.OnSubnet(2))
		for _, m := range []*lab.Machine{a, b} {
			m.Sh("ip -4 address flush dev eth0")
			m.Mount()
		}
		b.Join(a)
		syncBothWays(a, b, "by-token")

		forgetPeers(a)
		forgetPeers(b)
		a.Mount()
		b.Configure(fmt.Sprintf("cross_subnet_peers: [%q]", a.IPv6())).Mount()
		syncBothWays(a, b, "by-config")
	})
}

func TestRememberedPeersNeedNoMulticast(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		l.BlockMulticast()
		a, b, c := l.Trio()
		waitState(l, b, c, "linked")
		for _, m := range []*lab.Machine{a, b, c} {
			m.Unmount()
		}
		b.Mount()
		waitWarning(l, b, "unheard", "No peer is heard on multicast")
		c.Mount()
		syncBothWays(b, c, "file")
	})
}

func TestDiscoveryWithSeveralInterfacesABridgeAndAVPN(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b := l.Machine("a"), l.Machine("b", lab.OnSubnet(2))
		for _, m := range []*lab.Machine{a, b} {
			m.IPCommands(`link add docker0 type bridge
				link add container type veth peer name inside
				link set container master docker0 up
				link set inside up
				address add 172.17.0.1/16 dev docker0
				link set docker0 up`)
			m.Mount()
		}
		b.Join(a)
		forgetPeers(a)
		forgetPeers(b)

		// Every route off the subnet now leads nowhere, so the two can meet only on a network that they share.
		for _, m := range []*lab.Machine{a, b} {
			m.IPCommands(`link add vpn0 type veth peer name vpn1
				address add 192.0.2.2/24 dev vpn0
				link set vpn0 up
				link set vpn1 up
				route replace default dev vpn0`)
			m.Mount()
		}
		for i := range 25 { // more than one socket could ever join
			a.IPCommands(fmt.Sprintf("link add v%d type veth peer name w%[1]d\naddress add 198.51.100.%d/32 dev v%[1]d\nlink set v%[1]d up\nlink set w%[1]d up", i, i+1))
		}
		shared := a.AddInterface(2)
		syncBothWays(a, b, "file")
		if got := peerOf(b, a).Address; got != net.JoinHostPort(shared, "1531") {
			l.Errorf("b reaches a at %s", got)
		}
	})
}

func TestAddressesChange(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b := l.Pair()
		syncBothWays(a, b, "before")
		a.ChangeAddress(101)
		syncBothWays(a, b, "one")
		a.ChangeAddress(102)
		b.ChangeAddress(103)
		syncBothWays(a, b, "both")
	})
}

func TestABlockedPortIsNamedAndOneOpenSideIsEnough(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b := l.Pair()
		b.Unmount()
		l.BlockInbound(a)
		l.BlockInbound(b)
		b.Mount()
		waitWarning(l, b, "port-blocked", a.IP()+":1531")
		l.Heal()
		l.BlockInbound(b)
		syncBothWays(a, b, "file")
	})
}

func TestATakenPortIsReplacedForGood(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b := l.Machine("a"), l.Machine("b").Mount()
		var squatter net.Listener
		l.Must(a.InNetwork(func() (err error) {
			squatter, err = net.Listen("tcp", ":1531")
			return err
		}))
		a.Mount().Join(b)
		l.Must(squatter.Close())

		forgetPeers(a)
		forgetPeers(b)
		l.BlockInbound(b)
		a.Mount()
		b.Mount()
		waitState(l, b, a, "linked")
		if got := peerOf(b, a).Address; got != a.IP()+":1533" {
			l.Errorf("b reaches a at %s", got)
		}
	})
}

func TestTwoRunningCopiesOfOneMachineNoticeEachOther(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, clone := l.Machine("a").Mount(), l.Machine("clone")
		a.Unmount()
		clone.Sh(`cp -a "$1" "$2"; rm "$2/mounts"`, a.State, clone.State)
		a.Mount()
		clone.Mount()
		waitWarning(l, a, "cloned", clone.IP())
		waitWarning(l, clone, "cloned", a.IP())
	})
}
