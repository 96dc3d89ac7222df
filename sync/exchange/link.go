package exchange

import (
	"context"
	"maps"
	"slices"
	"time"

	"longdrawer/store/id"
	"longdrawer/store/ledger"
)

const (
	// pulsePause is the only idle traffic. A pulse crosses one link per pause, so that four hops stay within the five
	// minutes after which a machine counts as stale.
	pulsePause = time.Minute
	// gossipPause, times the size of the fleet, is how long changed rows gather before they are passed on.
	gossipPause = 5 * time.Millisecond
)

// link is what is known of one linked machine. It starts afresh with each connection. Exchange.mu guards it.
type link struct {
	peer id.Machine
	stop context.CancelFunc

	greeted, heard bool                       // a hello has gone out; one has come in
	theirs         map[id.Machine]ledger.Head // the heads that it has announced
	told           map[id.Machine]ledger.Head // the heads that we have announced or pushed
	stamps         map[tag]uint64             // the rows that it holds or has been sent
	signals        []signal                   // yet to be sent
	receiving      bool                       // a push of its own is being stored

	checksAsked, checksDone uint64 // pulls of all that it has and we lack, for Wait
}

func (x *Exchange) onLink(m id.Machine, up bool) {
	x.mu.Lock()
	defer x.mu.Unlock()
	if old := x.links[m]; old != nil {
		old.stop()
		delete(x.links, m)
		x.rounds.drop(old)
	}
	if up {
		ctx, stop := context.WithCancel(x.life)
		l := &link{
			peer: m, stop: stop, stamps: map[tag]uint64{},
			theirs: map[id.Machine]ledger.Head{}, told: map[id.Machine]ledger.Head{},
		}
		x.links[m] = l
		x.rounds.join(l)
		x.spawn(func() { x.keepPulling(ctx, l) })
		x.speak.Ring()
	}
	x.changed.Ring()
}

func (x *Exchange) onNote(from id.Machine, payload []byte) {
	n, err := parseNote(payload)
	if err != nil {
		x.opts.Log.Warn("a message was refused", "from", x.opts.Fleet.View().Name(from), "error", err)
		return
	}
	now := x.now()
	skew := n.rebase(now)
	x.board.merge(n.rows)
	x.board.freshen(n.pulses, now)
	x.board.touch(tagOf(from), now, skew)

	x.mu.Lock()
	if l := x.links[from]; l != nil {
		l.learn(n)
		for _, s := range n.signals {
			x.onSignal(l, s)
		}
	}
	x.mu.Unlock()
	if n.hello || len(n.heads)+len(n.pulses) > 0 {
		x.listen.Ring()
	}
	x.speak.Ring()
	x.changed.Ring()
}

func (l *link) learn(n note) {
	l.heard = l.heard || n.hello
	for m, head := range n.heads {
		if _, known := l.theirs[m]; known || len(l.theirs) < maxMachines {
			l.theirs[m] = head
		}
	}
	for _, p := range n.pulses {
		l.holds(p)
	}
	for _, r := range n.rows {
		l.holds(r.pulse)
	}
}

func (l *link) holds(p pulse) {
	if stamp, known := l.stamps[p.holder]; known || len(l.stamps) < maxMachines {
		l.stamps[p.holder] = max(stamp, p.stamp)
	}
}

// now has no monotonic reading, which would stand still while a laptop sleeps.
func (x *Exchange) now() time.Time { return x.opts.Now().Round(0) }

// occasion is one look at what each link has yet to be told.
type occasion struct {
	now           time.Time
	heads         map[id.Machine]ledger.Head
	rows          []row
	gossip, pulse bool
}

// keepSpeaking is the only sender, which keeps each link's messages in order.
func (x *Exchange) keepSpeaking(ctx context.Context) {
	pulses := time.NewTicker(pulsePause)
	defer pulses.Stop()
	var gossip <-chan time.Time
	var o occasion
	for {
		sealed, speak := x.opts.Ledger.Sealed(), x.speak.Wait()
		o.now, o.heads = x.now(), x.opts.Ledger.Heads()
		x.push(o.heads[x.self])
		if owed := x.tell(o); owed && gossip == nil {
			gossip = time.After(gossipPause * time.Duration(len(x.opts.Fleet.View().Members())))
		}
		o = occasion{}
		select {
		case <-ctx.Done():
			return
		case <-sealed:
		case <-speak:
		case <-gossip:
			o.gossip, gossip = true, nil
		case <-pulses.C:
			o.pulse = true
		}
	}
}

// tell sends each link its news, and reports whether rows are left for the next gossip.
func (x *Exchange) tell(o occasion) (owed bool) {
	x.mu.Lock()
	defer x.mu.Unlock()
	o.rows = x.board.current(o.now) // under the lock, so that no answer goes without the rows that it vouches for
	for _, l := range x.links {
		rows := l.rowsOwed(o.rows)
		if len(rows) > 0 && !o.gossip && len(l.signals) == 0 {
			rows, owed = nil, true
		}
		for _, n := range l.notes(o, rows) {
			_ = x.net.Send(l.peer, noteTopic, n.encode()) // a link that fails goes down, and starts afresh
		}
	}
	return owed
}

func (l *link) rowsOwed(rows []row) (owed []row) {
	for _, r := range rows {
		if l.heard && r.stamp > l.stamps[r.holder] {
			owed = append(owed, r)
		}
	}
	return owed
}

// notes returns what to send now, and counts it as sent: heads, then rows, then signals.
func (l *link) notes(o occasion, rows []row) []note {
	first := note{now: o.now, hello: !l.greeted, heads: l.headsOwed(o.heads)}
	if first.hello || o.pulse {
		for _, r := range o.rows {
			first.pulses = append(first.pulses, r.pulse)
		}
	}
	l.greeted = true
	notes := []note{first}
	for batch := range slices.Chunk(rows, maxRows) {
		notes = append(notes, note{now: o.now, rows: batch})
		for _, r := range batch {
			l.holds(r.pulse)
		}
	}
	if l.heard {
		for batch := range slices.Chunk(l.signals, maxSignals) {
			notes = append(notes, note{now: o.now, signals: batch})
		}
		l.signals = nil
	}
	return slices.DeleteFunc(notes, note.empty)
}

// headsOwed leaves out a head that the link itself announced, and gives a zero head for a chain no longer offered.
func (l *link) headsOwed(heads map[id.Machine]ledger.Head) map[id.Machine]ledger.Head {
	owed := map[id.Machine]ledger.Head{}
	for m, head := range heads {
		if !l.greeted || head != l.told[m] && (head != l.theirs[m] || head.Seq <= l.told[m].Seq) {
			owed[m] = head
		}
	}
	for m, head := range l.told {
		if _, offered := heads[m]; !offered && head.Seq > 0 {
			owed[m] = ledger.Head{}
		}
	}
	maps.Copy(l.told, heads)
	maps.Copy(l.told, owed)
	return owed
}
