package daemon

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"longdrawer/cmd/longdrawer/control"
	"longdrawer/cmd/longdrawer/status"
	"longdrawer/store/id"
	"longdrawer/store/ledger"
	"longdrawer/store/roster"
	"longdrawer/sync/peer"
	"longdrawer/sync/trust"
)

const (
	catchUpTime = 5 * time.Second

	remedyGated    = "The founder can change that. To see the patterns: longdrawer gate"
	remedyExpelled = "To come back as a new machine, save your files with `longdrawer export DIR`, unmount, move the state folder aside, " +
		"and then: longdrawer join TOKEN"
)

var (
	// Peers lists the fleet's other machines.
	Peers = newCall("peers", anyTime, (*daemon).listPeers)
	// Expel removes the machine of that name.
	Expel = newCall("expel", anyTime, (*daemon).expel)
	// Gates lists the gates in force.
	Gates = newCall("gates", anyTime, (*daemon).listGates)
	// SetGate replaces one.
	SetGate = newCall("set-gate", anyTime, (*daemon).setGate)
)

// Peer is another member of the fleet.
type Peer struct {
	Name     string         `json:"name"`
	ID       id.Machine     `json:"id"`
	Founder  bool           `json:"founder"`
	State    peer.State     `json:"state"`
	Address  string         `json:"address,omitempty"`
	Inbound  bool           `json:"inbound,omitempty"` // it dialled the link
	Seen     time.Time      `json:"seen,omitzero"`
	GatedOut []roster.Scope `json:"gated_out,omitempty"`
	Error    string         `json:"error,omitempty"`
}

// Expelled is the outcome of Expel.
type Expelled struct {
	Name       string
	Kept       uint64 // of its events
	LastChange time.Time
	Invitees   []string // who stay
	Mounted    bool
}

// Gate is one scope's patterns, and whom they let in and shut out.
type Gate struct {
	Scope    roster.Scope `json:"scope"`
	Patterns []string     `json:"patterns"`
	In       []string     `json:"in"`
	Out      []string     `json:"out"`
}

func (d *daemon) followFleet() error {
	d.background("roster", d.fleet.Run)
	d.onStatus(d.reportStanding)
	return nil
}

// onRoster has the mounted daemon call fn at its start, and whenever the roster changes.
func (d *daemon) onRoster(name string, fn func()) {
	d.background(name, func(ctx context.Context) error {
		for {
			changed := d.fleet.Changed()
			fn()
			select {
			case <-changed:
			case <-ctx.Done():
				return nil
			}
		}
	})
}

func (d *daemon) listPeers(context.Context, None, control.Progress) (peers []Peer, err error) {
	n, done := d.dialler()
	defer done()
	view := d.fleet.View()
	for _, info := range n.Peers() {
		p := Peer{Name: info.Name, ID: info.Machine, Founder: view.IsFounder(info.Machine), State: info.State, Inbound: info.Inbound, Seen: info.Seen}
		if info.Addr.IsValid() {
			p.Address = info.Addr.String()
		}
		if info.Err != nil {
			p.Error = info.Err.Error()
		}
		p.GatedOut = slices.DeleteFunc([]roster.Scope{roster.Drawer, roster.Blobs}, func(s roster.Scope) bool { return view.Allows(s, p.ID) })
		peers = append(peers, p)
	}
	return peers, nil
}

// catchUp gives linked peers a moment to hand over what they hold.
func (d *daemon) catchUp(ctx context.Context, progress control.Progress) {
	if !d.online || len(d.net.Linked()) == 0 {
		return
	}
	progress(control.Step{Label: "catching up with the other machines"})
	ctx, cancel := context.WithTimeout(ctx, catchUpTime)
	defer cancel()
	_ = d.exchange.Wait(ctx) // a thief must not be able to put off the expulsion
}

func (d *daemon) expel(ctx context.Context, name string, progress control.Progress) (Expelled, error) {
	member, err := d.fleet.View().Find(name)
	if err != nil {
		return Expelled{}, fmt.Errorf("%w; to list the machines: longdrawer peers", err)
	}
	m := member.Machine
	if d.fleet.View().IsFounder(d.fleet.Self()) {
		d.catchUp(ctx, progress) // whatever this machine lacks of its work is about to be undone everywhere
	}
	if err := ctx.Err(); err != nil {
		return Expelled{}, err
	}
	if err := d.fleet.Expel(m); err != nil {
		return Expelled{}, d.adviseOnOrder(err)
	}
	d.log.Info("expelled a machine", "machine", member.Name)
	out := Expelled{Name: member.Name, Kept: d.ledger.Counts()[m], Mounted: d.online}
	view := d.fleet.View()
	for _, other := range view.Members() {
		if chain := view.Chain(other.Machine); chain[len(chain)-1].By == m {
			out.Invitees = append(out.Invitees, other.Name)
		}
	}
	err = d.ledger.Events(m, max(out.Kept, 1)-1, func(e ledger.Entry) (bool, error) {
		out.LastChange = time.Unix(0, e.Wall)
		return false, nil
	})
	return out, err
}

func (d *daemon) listGates(context.Context, None, control.Progress) ([]Gate, error) {
	return []Gate{d.describeGate(roster.Drawer), d.describeGate(roster.Blobs)}, nil
}

func (d *daemon) setGate(_ context.Context, in Gate, _ control.Progress) (Gate, error) {
	if err := d.fleet.SetGate(in.Scope, in.Patterns); err != nil {
		return Gate{}, d.adviseOnOrder(err)
	}
	return d.describeGate(in.Scope), nil
}

func (d *daemon) describeGate(scope roster.Scope) Gate {
	view := d.fleet.View()
	gate := Gate{Scope: scope, Patterns: view.Gate(scope).Patterns}
	for _, m := range view.Members() {
		if view.Allows(scope, m.Machine) {
			gate.In = append(gate.In, m.Name)
		} else {
			gate.Out = append(gate.Out, m.Name)
		}
	}
	return gate
}

func (d *daemon) adviseOnOrder(err error) error {
	const claim = "with the recovery key at hand: longdrawer recovery-key --claim"
	members := d.fleet.View().Members()
	founder := slices.IndexFunc(members, func(m roster.Member) bool { return m.Founder })
	switch {
	case errors.Is(err, trust.ErrNotFounder) && founder >= 0:
		return fmt.Errorf("%w: run it on %s\nif that machine is lost, take its rights here, %s", err, members[founder].Name, claim)
	case errors.Is(err, trust.ErrExpelled):
		return fmt.Errorf("%w already; to see when: longdrawer log --fleet", err)
	case errors.Is(err, trust.ErrOutranked):
		return fmt.Errorf("%w; outrank it, %s", err, claim)
	}
	return err
}

// reportStanding says what the fleet has decided about this machine.
func (d *daemon) reportStanding(r *status.Report) {
	view, self := d.fleet.View(), d.fleet.Self()
	if view.Standing(self) == roster.Expelled {
		r.Warn("expelled", "This machine has been expelled from the fleet.", remedyExpelled)
		return
	}
	for _, scope := range []roster.Scope{roster.Drawer, roster.Blobs} {
		if view.IsMember(self) && !view.Allows(scope, self) {
			r.Warn("gated", fmt.Sprintf("This machine is gated out of the %s: it keeps what it has, and exchanges none of it.", scope),
				remedyGated)
		}
	}
}
