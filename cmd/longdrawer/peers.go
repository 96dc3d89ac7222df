package main

import (
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"longdrawer/cmd/longdrawer/daemon"
	"longdrawer/sync/peer"
)

var peerStates = map[peer.State]string{
	peer.Linked:    "linked",
	peer.Heard:     "heard",
	peer.Blocked:   "heard, but its port is blocked",
	peer.Refusing:  "refuses this machine as a stranger",
	peer.Expelling: "refuses this machine as expelled",
	peer.Unheard:   "not heard",
}

func (a *app) peersCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "peers", Short: "List the other machines of the fleet, and how each is reached", Args: cobra.NoArgs}
	return asListing(cmd, a, daemon.Peers, printPeers, "There is no other machine in the fleet. To add one: longdrawer invite")
}

func printPeers(peers []daemon.Peer) error {
	rows := [][]string{{"NAME", "ID", "STATE", "ADDRESS", "LAST CONTACT", "NOTES"}}
	for _, p := range peers {
		rows = append(rows, []string{p.Name, p.ID.Short(), peerStates[p.State], p.Address, lastContact(p), peerNotes(p)})
	}
	return printTable(rows)
}

func lastContact(p daemon.Peer) string {
	if p.Seen.IsZero() {
		return "never"
	}
	return humanize.Time(p.Seen)
}

func peerNotes(p daemon.Peer) string {
	var notes []string
	if p.Founder {
		notes = append(notes, "founder")
	}
	for _, scope := range p.GatedOut {
		notes = append(notes, "gated out of the "+string(scope))
	}
	return strings.Join(notes, ", ")
}
