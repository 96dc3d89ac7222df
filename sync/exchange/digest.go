package exchange

import (
	"crypto/sha256"
	"maps"
	"slices"
	"time"

	"longdrawer/store/id"
)

// riftPatience is how long the links get to close a difference by themselves.
const riftPatience = time.Minute

// rift is a difference between two ledgers, neither of which has moved since.
type rift struct {
	ours, theirs [16]byte
	since        time.Time
	reported     bool
}

// Digest is equal on two machines whose ledgers are equal.
func (x *Exchange) Digest() (digest [16]byte) {
	heads := x.opts.Ledger.Heads()
	sum := sha256.New()
	for _, m := range slices.SortedFunc(maps.Keys(heads), id.Machine.Compare) {
		hash := heads[m].Hash
		sum.Write(hash[:])
	}
	copy(digest[:], sum.Sum(nil))
	return digest
}

// Straggling takes a machine's announced digest. It reports, once for each such difference, that the machine has no
// link here and that no other links are bringing the two together.
func (x *Exchange) Straggling(m id.Machine, digest [16]byte) bool {
	ours, now := x.Digest(), x.now()
	x.mu.Lock()
	defer x.mu.Unlock()
	if digest == ours || m == x.self || x.links[m] != nil || !x.opts.Fleet.View().IsMember(m) {
		delete(x.rifts, m)
		return false
	}
	r, known := x.rifts[m]
	if !known || r.ours != ours || r.theirs != digest {
		r = rift{ours: ours, theirs: digest, since: now}
	}
	due := !r.reported && now.Sub(r.since) >= riftPatience
	r.reported = r.reported || due
	x.rifts[m] = r
	return due
}
