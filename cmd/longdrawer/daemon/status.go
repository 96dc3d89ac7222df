package daemon

import (
	"context"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"longdrawer/cmd/longdrawer/control"
	"longdrawer/cmd/longdrawer/status"
	"longdrawer/store/catalog"
	"longdrawer/store/id"
	"longdrawer/store/roster"
	"longdrawer/sync/peer"
)

const (
	// skewLimit is how far a clock may be off before the status says so.
	skewLimit = time.Minute
	// relayLag is by how much a confirmation must postdate the last contact to have come some other way.
	relayLag = 2 * time.Second
)

// Status reports on this machine and the fleet.
var Status = newCall("status", anyTime, (*daemon).status)

func (d *daemon) status(context.Context, None, control.Progress) (status.Report, error) {
	return d.report(), nil
}

func (d *daemon) report() status.Report {
	standing := d.exchange.Standing()
	r := status.Report{
		Unconfirmed: standing.Unsafe, Missing: standing.Missing + uint64(d.blobsArriving()), Forked: standing.Forked,
		Name: d.identity.Name(), ID: d.identity.Machine(), Time: d.now(), Free: d.content.Space().Free, Stored: d.content.Written(),
		Mounted: d.online, Drawer: d.options.Drawer, Blobs: d.options.Blobs,
	}
	if d.online {
		r.PID = os.Getpid()
	}
	d.reportForks(&r)
	d.reportMachines(&r)
	for _, add := range d.reporters {
		add(&r)
	}
	if r.Conflicts > 0 {
		r.Warn("conflicts", status.Count(r.Conflicts, "conflict")+": both versions are kept of each file that two machines changed while apart.",
			"To see both sides: longdrawer conflicts")
	}
	r.Conclude()
	return r
}

// blobsArriving counts the blobs that this machine should hold whole, does not yet, and has not skipped.
func (d *daemon) blobsArriving() (count int) {
	for _, blob := range d.shelf.Blobs() {
		if !d.shelf.Wanted(blob.Hash) {
			continue
		}
		download, started := d.depot.Progress(blob.Hash)
		if (started && download.State == catalog.Fetching) || (!started && !d.shelf.Complete(blob)) {
			count++
		}
	}
	return count
}

func (d *daemon) reportForks(r *status.Report) {
	for _, fork := range d.ledger.Forks() {
		text := fmt.Sprintf("CLONED IDENTITY: two machines have written as %s, so one is a clone or a restored backup. "+
			"Their changes are kept apart; none is lost.", fork.Name)
		if fork.Machine == r.ID {
			r.Warn("fork", text+" This machine is one of them.", "On the copy, or here if the other is gone: longdrawer new-identity")
		} else {
			r.Warn("fork", text, "On the copy of "+fork.Name+": longdrawer new-identity")
		}
	}
}

// others lists the members but this machine, by name.
func (d *daemon) others() []roster.Member {
	return slices.DeleteFunc(slices.Clone(d.fleet.View().Members()), func(m roster.Member) bool { return m.Machine == d.fleet.Self() })
}

func (d *daemon) reportMachines(r *status.Report) {
	links := map[id.Machine]peer.Info{}
	if d.online {
		for _, link := range d.net.Peers() {
			links[link.Machine] = link
		}
	}
	view := d.fleet.View()
	var skews []clockSkew
	var gated, full []string
	for _, member := range d.others() {
		said, _ := d.exchange.Confirmed(member.Machine)
		m := status.Machine{
			Name: member.Name, ID: member.Machine, State: status.StateAt(said.At, r.Time), Route: status.NoRoute,
			Confirmed: said.At, Behind: said.Behind, Gated: !view.Allows(roster.Drawer, member.Machine),
		}
		if d.online {
			setRoute(&m, links[m.ID], r.Time)
		}
		r.Machines = append(r.Machines, m)
		if m.Gated {
			gated = append(gated, m.Name)
		}
		if m.State == status.Reporting {
			skews = append(skews, clockSkew{m.Name, said.Skew})
			if said.LowDisk {
				full = append(full, m.Name)
			}
		}
	}
	if len(gated) > 0 {
		r.Warn("peer-gated", "Gated out of the drawer, and so sent no files: "+status.Names(gated)+".",
			remedyGated)
	}
	if len(full) > 0 {
		r.Warn("peer-low-disk", "Short of disk, and so taking no files: "+status.Names(full)+".",
			"Free some space there, or lower its min_free. It resumes by itself.")
	}
	warnOfClocks(r, skews)
}

func setRoute(m *status.Machine, link peer.Info, now time.Time) {
	switch {
	case link.State == peer.Linked:
		if m.Route = status.Direct; link.Addr.IsValid() {
			m.Address = link.Addr.String()
		}
	case m.State == status.Reporting && now.Sub(m.Confirmed) < time.Since(link.Seen)-relayLag:
		m.Route = status.Relayed
	}
}

type clockSkew struct {
	name  string
	ahead time.Duration
}

// warnOfClocks blames this machine if several others agree against it.
func warnOfClocks(r *status.Report, skews []clockSkew) {
	const remedy = "Syncing is not affected, but the times in the history are. On that machine: sudo timedatectl set-ntp true"
	agree := len(skews) > 1 && !slices.ContainsFunc(skews, func(s clockSkew) bool {
		return s.ahead.Abs() <= skewLimit || (s.ahead-skews[0].ahead).Abs() > skewLimit
	})
	if agree {
		r.Warn("skewed-clock", fmt.Sprintf("The clock of this machine, %s, is %s the others'.", r.Name, offset(-skews[0].ahead)), remedy)
		return
	}
	for _, s := range skews {
		if s.ahead.Abs() > skewLimit {
			r.Warn("skewed-clock", fmt.Sprintf("The clock of %s is %s that of this machine, %s.", s.name, offset(s.ahead), r.Name), remedy)
		}
	}
}

// offset is "10 years ahead of" or "3 minutes behind".
func offset(ahead time.Duration) string {
	const year = 365 * 24 * time.Hour
	amount := status.Count(int(ahead.Abs().Round(year)/year), "year")
	if ahead.Abs() < year { // humanize gives up at 37 years, and a dead battery means 1970
		var zero time.Time
		amount = strings.TrimSpace(humanize.RelTime(zero, zero.Add(ahead.Abs().Round(time.Minute)), "", ""))
	}
	if ahead > 0 {
		return amount + " ahead of"
	}
	return amount + " behind"
}

// someOf lists as many names as fit in a warning, and counts the rest.
func someOf(names []string) string {
	const shown = 5
	if len(names) > shown {
		return fmt.Sprintf("%s, and %d more", strings.Join(names[:shown], ", "), len(names)-shown)
	}
	return strings.Join(names, ", ")
}
