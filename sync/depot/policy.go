package depot

import (
	"bytes"
	"context"
	"slices"
	"sync"
	"time"

	"longdrawer/store/catalog"
	"longdrawer/store/content"
	"longdrawer/store/id"
	"longdrawer/store/roster"
	"longdrawer/store/shelf"
	"longdrawer/sync/swarm"
)

// announceEvery limits how often one blob is named on multicast, as wanted and again as held.
const announceEvery = time.Second

// Policy is the swarm.Policy that follows from the gates, the catalog and the shelf. Set its fields before use.
type Policy struct {
	Self    id.Machine
	Roster  func() *roster.View
	Catalog *catalog.Catalog
	Shelf   *shelf.Shelf
	// Announce says on multicast that this machine has some of a blob, or that it wants it.
	Announce func(blob id.Hash, have bool)
	// Durable stores chunks of a durable blob from a rendezvous.
	Durable func(ctx context.Context, chunks []content.Chunk) error

	mu        sync.Mutex
	announced map[announcement]bool // in the period that began at since
	since     time.Time
}

type announcement struct {
	blob id.Hash
	have bool
}

// Allows implements swarm.Policy.
func (p *Policy) Allows(t swarm.Topic, m id.Machine) bool {
	if t == swarm.Drawer {
		return p.Roster().Allows(roster.Drawer, m)
	}
	return p.Roster().Allows(roster.Blobs, m) && !p.Shelf.Withdrawn(id.Hash(t)) && !p.Shelf.Corrupt(id.Hash(t))
}

// Holders implements swarm.Policy: the machines that have reported a whole copy, and the seeders. Each machine has an
// order of its own, so that readers spread over them.
func (p *Policy) Holders(t swarm.Topic) (holders []id.Machine) {
	for m, report := range p.Catalog.Reports(id.Hash(t)) {
		if report.State == catalog.Complete {
			holders = append(holders, m)
		}
	}
	slices.SortFunc(holders, id.Machine.Compare)
	if len(holders) > 0 {
		first := int(p.Self[0]) % len(holders)
		holders = slices.Concat(holders[first:], holders[:first])
	}
	for _, b := range p.Catalog.Listing().Offers(id.Hash(t)) {
		holders = append(holders, b.Seeder)
	}
	return holders
}

// Arrived implements swarm.Policy.
func (p *Policy) Arrived(t swarm.Topic, chunks []content.Chunk) {
	if t != swarm.Drawer {
		p.Shelf.Arrived(id.Hash(t), chunks)
	}
}

// Fallback implements swarm.Policy.
func (p *Policy) Fallback(ctx context.Context, t swarm.Topic, chunks []content.Chunk) error {
	if !slices.ContainsFunc(p.Catalog.Listing().Offers(id.Hash(t)), func(b catalog.Blob) bool { return b.Durable }) {
		return swarm.ErrUnavailable
	}
	return p.Durable(ctx, chunks)
}

// Seek implements swarm.Policy.
func (p *Policy) Seek(t swarm.Topic) {
	if t != swarm.Drawer {
		p.announce(announcement{blob: id.Hash(t)})
	}
}

// Topic finds the blob whose SHA-256 begins with a tag heard on multicast.
func (p *Policy) Topic(tag []byte) (swarm.Topic, bool) {
	for _, b := range p.Catalog.Listing().Blobs() {
		if bytes.HasPrefix(b.Hash[:], tag) {
			return swarm.Topic(b.Hash), true
		}
	}
	return swarm.Topic{}, false
}

// Answer takes a want heard on multicast, and says so if this machine has some of that blob.
func (p *Policy) Answer(tag []byte) {
	if t, ok := p.Topic(tag); ok && p.Shelf.HasSome(id.Hash(t)) {
		p.announce(announcement{blob: id.Hash(t), have: true})
	}
}

func (p *Policy) announce(a announcement) {
	if !p.Allows(swarm.Topic(a.blob), p.Self) {
		return
	}
	p.mu.Lock()
	if time.Since(p.since) > announceEvery {
		p.announced, p.since = map[announcement]bool{}, time.Now()
	}
	repeat := p.announced[a]
	p.announced[a] = true
	p.mu.Unlock()
	if !repeat {
		p.Announce(a.blob, a.have)
	}
}
