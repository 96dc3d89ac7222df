package peer

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"time"

	"longdrawer/store/id"
	"longdrawer/store/roster"
)

const (
	reachTimeout = 3 * time.Second
	// spareLinks is how far over wantedLinks a machine goes before it drops links that it no longer wants.
	spareLinks = 2
	// maxNewcomers is how many machines that the roster lacks are dialled at once.
	maxNewcomers = 2
	// twinPatience is the wait between tries of a configured host that turned out to be this machine.
	twinPatience = 10 * time.Minute
)

// host is an address from the config.
type host struct {
	attempts
	address string
	machine id.Machine // who answered last
	linked  time.Time  // and when
}

// Reach dials, without waiting for their turn, the machines that this one wants links to. It returns when every try
// has ended and OnLink has been called, or after three seconds.
func (n *Net) Reach(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, reachTimeout)
	defer cancel()
	var round int
	n.update(func() { n.round++; round = n.round })
	for {
		changed := n.Changed()
		n.mu.Lock()
		settled := n.settled >= round || n.closed
		n.mu.Unlock()
		if settled {
			return
		}
		select {
		case <-ctx.Done():
			return
		case <-changed:
		}
	}
}

// Probe finds out whether the machine at addr, which announces itself with this machine's id, holds its key too.
func (n *Net) Probe(addr netip.AddrPort) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.suspect.address = addr.String()
	n.changed.Ring()
}

// keepLinks dials and drops links until ctx ends. It sleeps unless something changes or a retry is due.
func (n *Net) keepLinks(ctx context.Context) {
	var view *roster.View
	for {
		changed, rosterChanged := n.Changed(), n.fleet.Changed()
		if now := n.fleet.View(); now != view {
			view = now
			n.closeConns(func(c *conn) bool { return c.member && !view.IsMember(c.machine) })
			n.changed.Ring() // Peers follows the roster
		}
		select {
		case <-ctx.Done():
			return
		case <-changed:
		case <-rosterChanged:
		case <-time.After(time.Until(n.plan(ctx, view))):
		}
	}
}

// pass is one look at every machine and host, under the Net's lock.
type pass struct {
	now, next time.Time
	busy      bool // a try that Reach waits for is still to end
}

// plan starts the tries that are due, and returns when the next one will be.
func (n *Net) plan(ctx context.Context, view *roster.View) time.Time {
	n.mu.Lock()
	defer n.mu.Unlock()
	p := &pass{now: time.Now(), next: time.Now().Add(time.Hour)}
	n.planHosts(ctx, p)
	for _, m := range n.wanted(p, view) {
		if r := n.remotes[m]; r.link == nil {
			n.try(p, &r.attempts, func(round int) { n.linkMachine(ctx, m, r, round) })
		}
	}
	n.prune()
	if !p.busy && n.settled < n.round {
		n.settled = n.round
		for _, r := range n.remotes {
			r.round = n.round // those that were not wanted go back to waiting
		}
		n.changed.Ring()
	}
	return p.next
}

func (n *Net) planHosts(ctx context.Context, p *pass) {
	for _, h := range n.hosts {
		if r := n.remotes[h.machine]; r != nil && r.link != nil {
			h.round, h.err = n.round, nil
		} else if !n.waiting(p, &h.attempts) {
			n.try(p, &h.attempts, func(round int) { n.linkHost(ctx, h, h.address, round) })
		}
	}
	if s := &n.suspect; s.address != "" && !s.dialling && !p.now.Before(s.retryAt) {
		address := s.address
		s.address = ""
		n.try(p, &s.attempts, func(round int) {
			n.linkHost(ctx, s, address, round)
			n.update(func() { s.retryAt = time.Now().Add(usualPatience) })
		})
	}
}

// waiting reports whether a is between tries, and if so has the pass wake for the next.
func (n *Net) waiting(p *pass, a *attempts) bool {
	if a.dialling || a.due(p.now, n.round) {
		return false
	}
	if a.retryAt.Before(p.next) {
		p.next = a.retryAt
	}
	return true
}

func (n *Net) try(p *pass, a *attempts, dial func(round int)) {
	p.busy = p.busy || a.round < n.round
	if round := n.round; !a.dialling && !n.closed {
		a.start()
		n.tasks.Go(func() { dial(round) })
	}
}

// wanted lists the machines to be linked to. One that has just failed is left out until its retry, so the next best
// takes its place. Machines known to be running get a choice of their own, so that many that are off cannot crowd
// them out.
func (n *Net) wanted(p *pass, view *roster.View) []id.Machine {
	var possible, running, newcomers []id.Machine
	for m, r := range n.remotes {
		standing := view.Standing(m)
		p.busy = p.busy || (r.link != nil && !r.link.ready)
		switch {
		case standing == roster.Expelled, r.link == nil && (len(r.addrs) == 0 || n.waiting(p, &r.attempts)):
		case standing == roster.Stranger: // its certificate may yet show it to be a member
			newcomers = append(newcomers, m)
		case r.link != nil, r.err == nil && p.now.Sub(r.heard) < recent:
			running = append(running, m)
			fallthrough
		default:
			possible = append(possible, m)
		}
	}
	slices.SortFunc(newcomers, id.Machine.Compare)
	if len(running) >= wantedLinks {
		newcomers = nil
	}
	return slices.Concat(neighbours(n.Self(), possible), neighbours(n.Self(), running), newcomers[:min(len(newcomers), maxNewcomers)])
}

// prune drops links that this machine dialled and has since found better ones for.
func (n *Net) prune() {
	var linked []id.Machine
	for m, r := range n.remotes {
		if r.link != nil {
			linked = append(linked, m)
		}
	}
	if len(linked) <= wantedLinks+spareLinks {
		return
	}
	keep := neighbours(n.Self(), linked)
	for _, h := range n.hosts {
		keep = append(keep, h.machine)
	}
	for _, m := range linked {
		if l := n.remotes[m].link; l.outbound && !slices.Contains(keep, m) {
			l.close()
		}
	}
}

func (n *Net) linkMachine(ctx context.Context, m id.Machine, r *remote, round int) {
	c, err := n.dialMachine(ctx, m)
	if err == nil {
		err = n.link(ctx, c)
	}
	var first bool
	n.update(func() {
		if r.link != nil {
			err = nil // it dialled us meanwhile
		}
		first = r.finish(round, err, n.patience(r))
	})
	if first && ctx.Err() == nil {
		n.log.Debug("cannot link", "machine", n.name(m), "error", err)
	}
}

func (n *Net) linkHost(ctx context.Context, h *host, address string, round int) {
	c, err := n.dialMember(ctx, address)
	if err == nil {
		err = n.link(ctx, c)
	}
	var first bool
	n.update(func() {
		first = h.finish(round, err, usualPatience)
		switch {
		case errors.Is(err, ErrSelf): // one config file serves every machine
			first, h.err, h.retryAt = false, nil, time.Now().Add(twinPatience)
		case err == nil:
			if time.Since(h.linked) > usualPatience {
				h.failures = 0
			}
			h.machine, h.linked = c.machine, time.Now()
			h.backOff(usualPatience) // in case the link does not last
		case errors.Is(err, ErrRefused):
			n.remote(c.machine).err = err
		}
	})
	if first && ctx.Err() == nil {
		n.log.Info("cannot reach a configured peer; will keep trying", "host", address, "error", err)
	}
}

func (n *Net) link(ctx context.Context, c *conn) error {
	if n.linkTo(c.machine) != nil { // made while this was being dialled
		return c.Close()
	}
	h, err := n.upgrade(ctx, c, linkPath)
	if err != nil {
		return err
	}
	return n.install(newLink(c, h, true))
}
