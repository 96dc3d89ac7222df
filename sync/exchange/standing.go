package exchange

import (
	"longdrawer/store/id"
	"longdrawer/store/roster"
)

// Standing is how this machine compares with what the others have confirmed. The zero Standing is all well.
type Standing struct {
	Unsafe  uint64 // changes held here that no other machine has confirmed
	Missing uint64 // changes known to exist that are not whole here
	Forked  bool   // two machines share an identity, so counts of their events prove nothing
}

// Standing answers from what is known now, without asking anyone.
func (x *Exchange) Standing() Standing {
	whole, unsent := x.opts.Views.Progress()
	s := Standing{
		Unsafe:  uint64(unsent) + x.unsafe(x.opts.Ledger.Counts()),
		Missing: shortfall(whole, x.known()),
		Forked:  len(x.opts.Ledger.Forks()) > 0,
	}
	if x.opts.Ledger.Recovering() {
		s.Missing = max(s.Missing, 1)
	}
	return s
}

func shortfall(have, want map[id.Machine]uint64) (sum uint64) {
	for author, n := range want {
		sum += n - min(n, have[author])
	}
	return sum
}

// known is how many events of each author are known to exist and should arrive here. Of an expelled machine only those
// already held count: others may not have heard of its cut-off. A machine gated out of the drawer is not waited for.
func (x *Exchange) known() map[id.Machine]uint64 {
	view, known := x.opts.Fleet.View(), x.opts.Ledger.Counts()
	reported := x.confirmedElsewhere(view)
	x.mu.Lock()
	defer x.mu.Unlock()
	for _, member := range view.Members() {
		m := member.Machine
		if m != x.self && !view.Allows(roster.Drawer, m) {
			delete(known, m)
			continue
		}
		known[m] = max(known[m], reported[tagOf(m)])
		if r, ok := x.board.get(tagOf(m)); ok && m != x.self {
			known[m] = max(known[m], r.written)
		}
		for _, l := range x.links {
			known[m] = max(known[m], l.theirs[m].Events)
		}
	}
	return known
}

// confirmedElsewhere is, for each author, the most that any other member has confirmed.
func (x *Exchange) confirmedElsewhere(view *roster.View) vector {
	most := vector{}
	for _, member := range view.Members() {
		if r, ok := x.board.get(tagOf(member.Machine)); ok && member.Machine != x.self {
			for author, n := range r.whole {
				most[author] = max(most[author], n)
			}
		}
	}
	return most
}

// unsafe counts how many of these events no other member is known to hold whole. A member that signs an event holds
// it, unless its row says that it lacks content of its own events, as after renaming a file that was still arriving.
func (x *Exchange) unsafe(counts map[id.Machine]uint64) (sum uint64) {
	view := x.opts.Fleet.View()
	confirmed := x.confirmedElsewhere(view)
	for author, n := range counts {
		r, _ := x.board.get(tagOf(author))
		if author == x.self || !view.IsMember(author) || r.whole[tagOf(author)] < r.written {
			sum += n - min(n, confirmed[tagOf(author)])
		}
	}
	return sum
}
