package lab

import (
	"fmt"
	"strings"
)

// Faults drop TCP and UDP packets in the switch, silently, as a real outage
// does: no machine sees an interface change or gets an error. They add up until Heal.

// Cut stops all traffic between two machines. Others can still relay.
func (l *Lab) Cut(a, b *Machine) {
	l.Helper()
	l.drop(from(a)+to(b), from(b)+to(a))
}

// Isolate cuts each of the machines off from everything, later machines included.
func (l *Lab) Isolate(machines ...*Machine) {
	l.Helper()
	for _, m := range machines {
		l.drop(from(m), to(m))
	}
}

// Lose drops that percentage of the packets between two machines.
func (l *Lab) Lose(a, b *Machine, percent int) {
	l.Helper()
	chance := fmt.Sprintf("numgen random mod 100 < %d ", percent)
	l.drop(from(a)+to(b)+chance, from(b)+to(a)+chance)
}

// BlockInbound is a firewall: the machine can dial, and hears multicast, but cannot be dialled.
func (l *Lab) BlockInbound(m *Machine) {
	l.Helper()
	l.drop(to(m) + "tcp flags & (syn | ack) == syn ")
}

// BlockMulticast drops all multicast, as many wireless networks do.
func (l *Lab) BlockMulticast() {
	l.Helper()
	l.drop("ip daddr 224.0.0.0/4 ", "ip6 daddr ff00::/8 ")
}

// Heal removes every fault.
func (l *Lab) Heal() {
	l.Helper()
	l.filters = nil
	l.drop()
}

// A packet is marked with its sender's number as it enters the switch, so that
// rules hold across the router and whatever addresses the machines take.
func from(m *Machine) string { return fmt.Sprintf("meta mark %d ", m.host.number) }
func to(m *Machine) string   { return fmt.Sprintf("oifname %q ", m.host.port("*")) }

// drop adds filters and replaces the switch's rules in one step.
func (l *Lab) drop(filters ...string) {
	l.Helper()
	l.filters = append(l.filters, filters...)
	var marks, drops strings.Builder
	for _, h := range l.hosts {
		fmt.Fprintf(&marks, "iifname %q meta mark set %d\n", h.port("*"), h.number)
	}
	for _, filter := range l.filters {
		fmt.Fprintf(&drops, "%sdrop\n", filter)
	}
	l.system(fmt.Sprintf(`
		table bridge faults
		delete table bridge faults
		table bridge faults {
			chain entering { type filter hook prerouting priority 0; %s }
			chain leaving { type filter hook postrouting priority 0; meta l4proto { tcp, udp } jump drops; }
			chain drops { %s }
		}
	`, &marks, &drops), "nft", "-f", "-")
}
