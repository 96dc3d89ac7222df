// Package fleet_test has the scenarios of pairing, discovery, expulsion and gates.
package fleet_test

import (
	"fmt"
	"slices"
	"strings"

	"longdrawer/integration/lab"
)

type peer struct {
	Name, State, Address string
	Inbound, Founder     bool
	GatedOut             []string `json:"gated_out"`
}

type warning struct{ Kind, Text, Remedy string }

func peers(m *lab.Machine) (list []peer) {
	m.JSON(&list, "peers")
	return list
}

// peerOf is how m sees another machine: the zero peer if that is no member.
func peerOf(m, other *lab.Machine) peer {
	for _, p := range peers(m) {
		if strings.HasPrefix(p.Name, other.Name+"-") {
			return p
		}
	}
	return peer{}
}

// waitState waits until m sees another machine in a state, or with "" as no member.
func waitState(l *lab.Lab, m, other *lab.Machine, want string) {
	l.Helper()
	l.Eventually(fmt.Sprintf("%s sees %s as %q", m.Name, other.Name, want), func() error {
		if got := peerOf(m, other); got.State != want {
			return fmt.Errorf("it sees %+v", got)
		}
		return nil
	})
}

func warnings(m *lab.Machine) []warning {
	var report struct{ Warnings []warning }
	m.JSON(&report, "status")
	return report.Warnings
}

func waitWarning(l *lab.Lab, m *lab.Machine, kind, text string) {
	l.Helper()
	l.Eventually(fmt.Sprintf("%s warns %q", m.Name, text), func() error {
		all := warnings(m)
		if !slices.ContainsFunc(all, func(w warning) bool { return w.Kind == kind && strings.Contains(w.Text, text) && w.Remedy != "" }) {
			return fmt.Errorf("its warnings are %+v", all)
		}
		return nil
	})
}

// syncBothWays sends a file each way, too large to ride along with its event, so that requests must work too.
func syncBothWays(a, b *lab.Machine, name string) {
	for from, to := range map[*lab.Machine]*lab.Machine{a: b, b: a} {
		path := name + "-" + from.Name
		content := path + string(lab.RandomBytes(uint64(len(path))<<16|uint64(path[0])<<8|uint64(path[len(path)-1]), 600<<10))
		from.Write(path, content)
		to.WaitFile(path, content)
	}
}

// forgetPeers stops a machine and leaves it no remembered address.
func forgetPeers(m *lab.Machine) {
	m.Unmount()
	m.Sh(`rm "$1/peers.json"`, m.State)
}
