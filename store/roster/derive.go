package roster

import (
	"cmp"
	"maps"
	"slices"

	"longdrawer/store/id"
)

// derivation computes a View. Every step visits statements in an order that depends only on their content.
type derivation struct {
	*View
	bySigner map[id.Machine][]*Statement
}

func derive(fleet id.Machine, statements []*Statement) *View {
	d := derivation{
		View: &View{
			fleet:    fleet,
			admitted: map[id.Machine]Member{},
			grants:   map[id.Machine]*Statement{},
			ranks:    map[id.Machine]uint32{},
			cuts:     map[id.Machine]*Expulsion{},
			gates:    map[Scope]Gate{},
		},
		bySigner: map[id.Machine][]*Statement{},
	}
	for _, s := range slices.SortedFunc(slices.Values(statements), byHash) {
		d.bySigner[s.By] = append(d.bySigner[s.By], s)
	}
	for _, s := range d.bySigner[fleet] {
		d.applyRoot(s)
	}
	// Highest rank first: whether a founder's orders count is settled before they are read.
	highestFirst := func(a, b id.Machine) int { return d.compareRank(b, a) }
	for _, founder := range slices.SortedFunc(maps.Keys(d.ranks), highestFirst) {
		for _, s := range d.standingStatements(founder) {
			d.applyOrder(s)
		}
	}
	d.admit()
	d.list()
	return d.View
}

// standingStatements returns what m signed, less what its expulsion made void.
func (d *derivation) standingStatements(m id.Machine) []*Statement {
	cut := d.cuts[m]
	if cut == nil {
		return d.bySigner[m]
	}
	return slices.DeleteFunc(slices.Clone(d.bySigner[m]), func(s *Statement) bool {
		return !slices.Contains(cut.Keep, s.Hash)
	})
}

func (d *derivation) applyRoot(s *Statement) {
	if s.Grant != nil && s.Grant.Machine != d.fleet {
		d.ranks[s.Grant.Machine] = max(d.ranks[s.Grant.Machine], s.Grant.Rank, 1)
		d.applyEpoch(s.Epoch)
	}
}

func (d *derivation) applyOrder(s *Statement) {
	if s.Grant != nil {
		return
	}
	if e := s.Expel; e != nil {
		if e.Machine == d.fleet || !d.Outranks(s.By, e.Machine) {
			return
		}
		if d.cuts[e.Machine] == nil {
			d.cuts[e.Machine] = e
		}
	}
	if g := s.Gate; g != nil && g.Serial > d.gates[g.Scope].Serial {
		d.gates[g.Scope] = *g
	}
	d.applyEpoch(s.Epoch)
	d.counted = append(d.counted, s)
}

func (d *derivation) applyEpoch(e *Epoch) {
	if e != nil && (d.epoch == nil || e.Number > d.epoch.Number) {
		d.epoch = e
	}
}

// admit follows grants outward from the recovery key, so each machine gets its shortest chain.
func (d *derivation) admit() {
	for queue := []id.Machine{d.fleet}; len(queue) > 0; queue = queue[1:] {
		for _, s := range d.standingStatements(queue[0]) {
			g := s.Grant
			if g == nil || g.Machine == d.fleet {
				continue
			}
			d.counted = append(d.counted, s)
			first := d.grants[g.Machine]
			if first == nil {
				queue = append(queue, g.Machine)
			}
			// A founder shows its highest claim, which may be what makes its expulsion void.
			if first == nil || (s.By == d.fleet && g.Rank > first.Grant.Rank) {
				d.grants[g.Machine] = s
				d.admitted[g.Machine] = Member{Machine: g.Machine, Name: g.Name, Founder: d.ranks[g.Machine] > 0}
			}
		}
	}
}

func (d *derivation) list() {
	byName := func(a, b Member) int { return cmp.Or(cmp.Compare(a.Name, b.Name), a.Machine.Compare(b.Machine)) }
	for _, m := range slices.SortedFunc(maps.Values(d.admitted), byName) {
		if d.cuts[m.Machine] == nil {
			d.members = append(d.members, m)
		} else {
			d.expelled = append(d.expelled, m)
		}
	}
}
