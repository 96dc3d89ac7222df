package roster

import (
	"cmp"
	"slices"

	"longdrawer/store/id"
)

// Member is a machine that was admitted.
type Member struct {
	Machine id.Machine
	Name    string
	Founder bool // has the founder's rights
}

// Standing is what the fleet thinks of a machine.
type Standing int

// The standings.
const (
	Stranger Standing = iota // never admitted, or only by a grant that does not count
	Active
	Expelled
)

// View is the fleet at one moment. It never changes, and its callers must not change what it returns.
type View struct {
	fleet    id.Machine
	admitted map[id.Machine]Member     // the expelled too
	grants   map[id.Machine]*Statement // the one that admitted each
	ranks    map[id.Machine]uint32     // founders, the expelled too
	cuts     map[id.Machine]*Expulsion
	gates    map[Scope]Gate
	epoch    *Epoch
	members  []Member
	expelled []Member
	counted  []*Statement
}

// Fleet is the fleet's id: the public half of its recovery key.
func (v *View) Fleet() id.Machine { return v.fleet }

// Members lists the machines in good standing, this one included, by name.
func (v *View) Members() []Member { return v.members }

// Expelled lists the machines that were expelled, by name.
func (v *View) Expelled() []Member { return v.expelled }

// Standing says what the fleet thinks of m.
func (v *View) Standing(m id.Machine) Standing {
	switch {
	case v.grants[m] == nil:
		return Stranger
	case v.cuts[m] != nil:
		return Expelled
	}
	return Active
}

// IsMember reports whether m is in good standing.
func (v *View) IsMember(m id.Machine) bool { return v.Standing(m) == Active }

// IsFounder reports whether m is a member with the founder's rights.
func (v *View) IsFounder(m id.Machine) bool { return v.IsMember(m) && v.admitted[m].Founder }

// WasFounder reports whether m has the founder's rights, or had them until it was expelled. It judges ledger events,
// since those of an expelled machine that can still be read were written before its cut-off.
func (v *View) WasFounder(m id.Machine) bool { return v.admitted[m].Founder }

// Name is m's name, or the start of its id if it was never admitted.
func (v *View) Name(m id.Machine) string { return cmp.Or(v.admitted[m].Name, m.Short()) }

// Outranks reports whether a may expel b: a is a founder, and b is not one by a later claim.
func (v *View) Outranks(a, b id.Machine) bool {
	return v.ranks[a] > 0 && v.compareRank(a, b) > 0
}

// OutranksAll reports whether m holds a later claim than every other founder.
func (v *View) OutranksAll(m id.Machine) bool {
	for other, rank := range v.ranks {
		if other != m && rank >= v.ranks[m] {
			return false
		}
	}
	return v.ranks[m] > 0
}

func (v *View) compareRank(a, b id.Machine) int {
	return cmp.Or(cmp.Compare(v.ranks[a], v.ranks[b]), a.Compare(b))
}

// NextRank is the rank that outranks every founder known.
func (v *View) NextRank() uint32 {
	var top uint32
	for _, rank := range v.ranks {
		top = max(top, rank)
	}
	return top + 1
}

// Epoch names the current fleet key. It is nil on a recovered machine that has not yet read the fleet's ledger.
func (v *View) Epoch() *Epoch { return v.epoch }

// EpochIsStale reports whether the current key was made in ignorance of some expulsion, as when two founders each
// expel a machine at once.
func (v *View) EpochIsStale() bool {
	return v.epoch != nil && slices.ContainsFunc(v.expelled, func(m Member) bool {
		return !slices.Contains(v.epoch.Without, m.Machine)
	})
}

// Chain is the line of grants from the recovery key to m. It is empty for a stranger.
func (v *View) Chain(m id.Machine) []*Statement {
	var chain []*Statement
	for s := v.grants[m]; s != nil; s = v.grants[s.By] {
		chain = append(chain, s)
	}
	slices.Reverse(chain)
	return chain
}
