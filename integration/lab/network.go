package lab

import (
	"fmt"
	"os"
	"strconv"
	"strings"
)

// The scenario's own network namespace is the switch and the router. Subnet n is
// a bridge with 10.77.n.0/24 and fd77:n::/64.

func (l *Lab) startSwitch() {
	l.Helper()
	l.system("", "ip", "link", "set", "lo", "up")
	for setting, value := range map[string]string{
		"ipv4/ip_forward":              "1",
		"ipv6/conf/all/forwarding":     "1",
		"ipv6/conf/default/accept_dad": "0",
	} {
		l.Must(os.WriteFile("/proc/sys/net/"+setting, []byte(value), 0))
	}
}

// Gateway is the scenario's own address on a subnet. Machines reach there the
// servers that the scenario starts.
func (l *Lab) Gateway(subnet int) string {
	l.Helper()
	if !l.subnets[subnet] {
		l.subnets[subnet] = true
		l.system(fmt.Sprintf(`
			link add net%[1]d address 02:77:00:00:00:%02[1]x up type bridge mcast_snooping 0
			address add 10.77.%[1]d.254/24 dev net%[1]d
			address add fd77:%[1]d::254/64 dev net%[1]d
		`, subnet), "ip", "-batch", "-")
	}
	return fmt.Sprintf("10.77.%d.254", subnet)
}

// AddInterface plugs the machine into a subnet and returns its IPv4 address
// there. Interfaces are eth0, eth1...; the first has the default routes.
func (m *Machine) AddInterface(subnet int) string {
	l, h := m.lab, m.host
	l.Helper()
	gateway, index := l.Gateway(subnet), len(h.subnets)
	address := fmt.Sprintf("10.77.%d.%d", subnet, h.number)
	l.system(fmt.Sprintf("link add %s master net%d up type veth peer name eth%d netns %d\n",
		h.port(strconv.Itoa(index)), subnet, index, h.pid), "ip", "-batch", "-")
	setup := fmt.Sprintf(`
		address add %[2]s/24 dev eth%[1]d
		address add fd77:%[3]d::%[4]d/64 dev eth%[1]d
		link set eth%[1]d up
	`, index, address, subnet, h.number)
	if index == 0 {
		h.address = address
		setup += fmt.Sprintf("route add default via %s\nroute add default via fd77:%d::254\n", gateway, subnet)
	}
	h.subnets = append(h.subnets, subnet)
	m.IPCommands(setup)
	return address
}

// IPCommands runs lines of ip(8) commands, such as "link set eth0 down", as root on the machine.
func (m *Machine) IPCommands(lines string) {
	m.lab.Helper()
	m.lab.system(lines+"\n", "nsenter", append(m.host.enter(), "ip", "-batch", "-")...)
}

// IP is the IPv4 address of eth0.
func (m *Machine) IP() string { return m.host.address }

// IPv6 is the IPv6 address of eth0.
func (m *Machine) IPv6() string { return fmt.Sprintf("fd77:%d::%d", m.host.subnets[0], m.host.number) }

// ChangeAddress gives eth0 the IPv4 address ending in last (100 to 250), as a new
// lease would, and takes away its old addresses of both families.
func (m *Machine) ChangeAddress(last int) {
	m.lab.Helper()
	h := m.host
	h.address = fmt.Sprintf("10.77.%d.%d", h.subnets[0], last)
	m.IPCommands(fmt.Sprintf("address flush dev eth0 scope global\naddress add %s/24 dev eth0\nroute replace default via %s",
		h.address, m.lab.Gateway(h.subnets[0])))
}

// Shape limits what the machine sends on eth0, in Mbit/s. Zero lifts the limit.
func (m *Machine) Shape(mbit int) {
	m.lab.Helper()
	discipline := "pfifo"
	if mbit > 0 {
		// The bucket holds 10 ms of traffic, so that a late timer costs no throughput.
		discipline = fmt.Sprintf("tbf rate %dmbit burst %d latency 50ms", mbit, max(mbit*1250, 16<<10))
	}
	m.lab.system("qdisc replace dev eth0 root "+discipline+"\n", "nsenter", append(m.host.enter(), "tc", "-batch", "-")...)
}

// Received is the number of bytes that have reached the machine, headers included.
func (m *Machine) Received() int64 { return m.counter(0) }

// Sent is the number of bytes that the machine has sent, headers included.
func (m *Machine) Sent() int64 { return m.counter(8) }

func (m *Machine) counter(column int) (total int64) {
	table, err := os.ReadFile(procPath(m.host.pid, "net/dev"))
	m.lab.Must(err)
	for line := range strings.Lines(string(table)) {
		if name, counts, _ := strings.Cut(strings.TrimSpace(line), ":"); strings.HasPrefix(name, "eth") {
			n, err := strconv.ParseInt(strings.Fields(counts)[column], 10, 64)
			m.lab.Must(err)
			total += n
		}
	}
	return total
}
