package peer

import (
	"cmp"
	"encoding/binary"
	"slices"

	"longdrawer/store/id"
)

const (
	ringLinks   = 2
	randomLinks = 6
	// wantedLinks is how many links a machine seeks. Others seek it too, so it ends up with a few more.
	wantedLinks = ringLinks + randomLinks
)

// neighbours picks whom self links to, among the machines that it could: all of them if they are few. Otherwise it
// takes its successors on the ring of ids, which connects the fleet, and some pseudo-random partners, which keep
// paths short. Dropping a candidate never drops another from the result, so links are steady as machines come and go.
func neighbours(self id.Machine, candidates []id.Machine) []id.Machine {
	if len(candidates) <= wantedLinks {
		return candidates
	}
	lowest := func(count int, score func(id.Machine) uint64) []id.Machine {
		byScore := func(a, b id.Machine) int { return cmp.Or(cmp.Compare(score(a), score(b)), a.Compare(b)) }
		return slices.SortedFunc(slices.Values(candidates), byScore)[:count]
	}
	picked := lowest(ringLinks, func(m id.Machine) uint64 { return position(m) - position(self) })
	for _, m := range lowest(randomLinks, func(m id.Machine) uint64 { return affinity(self, m) }) {
		if !slices.Contains(picked, m) {
			picked = append(picked, m)
		}
	}
	return picked
}

func position(m id.Machine) uint64 { return binary.BigEndian.Uint64(m[:]) }

// affinity is the same from both ends, so that partners tend to pick each other and share one link.
func affinity(a, b id.Machine) uint64 {
	x := position(a) + position(b)
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9 // SplitMix64's finaliser
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}
