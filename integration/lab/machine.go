package lab

import (
	"fmt"
	"os"
	"path/filepath"
	"time"
)

// Machine is one user's Longdrawer on a host with its own name and network stack.
type Machine struct {
	// Name is the host name.
	Name string
	// Home and the default folders under it. The scenario can use them directly.
	Home, State, Drawer, Blobs string
	// UID is the user and group that commands run as.
	UID int
	// Env holds extra NAME=VALUE pairs for commands and daemons started afterwards.
	Env []string

	lab    *Lab
	host   *host
	user   string
	subnet int
	disk   string // the image under State, if any
	killed bool
}

// An Option changes how a machine is built.
type Option func(*Machine)

// OnSubnet plugs the machine into subnet n (1 to 250) instead of subnet 1. The
// lab routes between subnets, but multicast stays within each.
func OnSubnet(n int) Option { return func(m *Machine) { m.subnet = n } }

// Offline leaves the machine with only a loopback interface.
func Offline() Option { return OnSubnet(0) }

// AsUser makes the machine's commands run as a new ordinary user.
func AsUser(name string) Option { return func(m *Machine) { m.user = name } }

// Machine makes a machine. Nothing runs on it until Mount.
func (l *Lab) Machine(name string, options ...Option) *Machine {
	l.Helper()
	m := &Machine{Name: name, lab: l, user: "root", subnet: 1}
	for _, option := range options {
		option(m)
	}
	m.host = l.newHost(name)
	m.moveIn(name)
	if m.subnet != 0 {
		m.AddInterface(m.subnet)
	}
	return m
}

// AddUser returns the Longdrawer of another, ordinary, user of the same host.
func (m *Machine) AddUser(name string) *Machine {
	m.lab.Helper()
	other := &Machine{Name: m.Name, lab: m.lab, host: m.host, user: name}
	other.moveIn(m.Name + "-" + name)
	return other
}

func (m *Machine) moveIn(folder string) {
	l := m.lab
	l.Helper()
	m.Home = filepath.Join(l.Dir, folder)
	m.State = filepath.Join(m.Home, ".longdrawer")
	m.Drawer = filepath.Join(m.Home, "longdrawer")
	m.Blobs = m.Drawer + "-blobs"
	l.Must(os.Mkdir(m.Home, 0o755))
	if m.user != "root" {
		m.UID = 41000 + len(l.machines)
		l.addAccount(m.user, m.UID, m.Home)
		l.Must(os.Chown(m.Home, m.UID, m.UID))
	}
	l.machines = append(l.machines, m)
}

// Pair returns machines a and b, mounted and in one fleet.
func (l *Lab) Pair() (a, b *Machine) {
	l.Helper()
	fleet := l.Fleet("a", "b")
	return fleet[0], fleet[1]
}

// Trio returns machines a, b and c, mounted and in one fleet.
func (l *Lab) Trio() (a, b, c *Machine) {
	l.Helper()
	fleet := l.Fleet("a", "b", "c")
	return fleet[0], fleet[1], fleet[2]
}

// Fleet returns mounted machines of those names, all invited by the first.
func (l *Lab) Fleet(names ...string) []*Machine {
	l.Helper()
	fleet := make([]*Machine, len(names))
	for i, name := range names {
		fleet[i] = l.Machine(name).Mount()
		if i > 0 {
			fleet[i].Join(fleet[0])
		}
	}
	return fleet
}

// Join redeems an invitation from the inviter.
func (m *Machine) Join(inviter *Machine) *Machine {
	m.lab.Helper()
	m.Run("join", inviter.Run("invite"))
	return m
}

// Configure writes config.yaml, for the next Mount.
func (m *Machine) Configure(yaml string) *Machine {
	m.lab.Helper()
	m.Sh(`mkdir -p -m 700 "$1"; printf '%s\n' "$2" >"$1/config.yaml"`, m.State, yaml)
	return m
}

// SkewClock sets how far ahead the clock of daemons started afterwards is.
func (m *Machine) SkewClock(by time.Duration) *Machine {
	m.Env = append(m.Env, fmt.Sprint("LONGDRAWER_CLOCK_SKEW=", by))
	return m
}
