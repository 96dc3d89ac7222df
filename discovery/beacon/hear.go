package beacon

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"longdrawer/store/id"
)

const (
	maxSenders = 4096
	// maxCopies is how often one packet is acted on. It comes once for each network shared with its sender.
	maxCopies = 4
	// maxRate is how many authentic packets a second are acted on.
	maxRate = 1000
	// maxRekeys is how many packets a second under an unknown key make it ask for the keys again.
	maxRekeys = 20
)

type sender struct {
	machine    id.Machine
	generation uint64
	channel    channel
}

type history struct {
	counter uint64
	copies  int
	heard   time.Time
}

// Report is what tells "no one is there" from "multicast does not get through".
type Report struct {
	Interfaces []string  // where announcements go out
	Err        error     // why they cannot on some interface
	Foreign    time.Time // the last announcement under a key that this machine lacks
	ForeignBy  netip.Addr
}

// Report describes the state of multicast.
func (b *Beacon) Report() Report {
	b.mu.Lock()
	defer b.mu.Unlock()
	report := b.report
	for at, s := range b.sockets {
		switch {
		case at.channel != drawerChannel:
		case s.err != nil:
			report.Err = fmt.Errorf("%s: %w", at.name, s.err)
		default:
			report.Interfaces = append(report.Interfaces, at.name)
		}
	}
	slices.Sort(report.Interfaces)
	return report
}

// hear acts on one datagram.
func (b *Beacon) hear(raw []byte, source netip.Addr) {
	silence := b.interval() * 5 / 2
	b.mu.Lock()
	p, err := openPacket(b.keys, raw)
	if errors.Is(err, errForeign) && b.rekey.Allow() { // this machine may just have been given that key
		b.mu.Unlock()
		b.refreshKeys()
		b.mu.Lock()
		p, err = openPacket(b.keys, raw)
	}
	if errors.Is(err, errForeign) {
		b.report.Foreign, b.report.ForeignBy = time.Now(), source
	}
	var fresh, returned bool
	if err == nil && !b.isOwn(p) {
		fresh, returned = b.record(p, silence)
	}
	if fresh && source == b.report.ForeignBy { // one of the two has joined the other since
		b.report.Foreign, b.report.ForeignBy = time.Time{}, netip.Addr{}
	}
	onAnnouncement, onBlobs := b.onAnnouncement, b.onBlobs
	b.mu.Unlock()

	switch addr := netip.AddrPortFrom(source, p.port); {
	case !fresh:
	case p.channel == drawerChannel:
		if returned {
			b.Announce() // it may be the only one of the two that can dial
		}
		for _, handler := range onAnnouncement {
			handler(Announcement{Machine: p.machine, Addr: addr, Digest: p.have[0], Returned: returned})
		}
	case p.channel == blobChannel && p.machine != b.opts.Self:
		for _, handler := range onBlobs {
			handler(Blobs{Machine: p.machine, Addr: addr, Have: p.have, Want: p.want})
		}
	}
}

func (b *Beacon) isOwn(p packet) bool {
	return p.machine == b.opts.Self && (p.generation^b.generation)>>(64-runBits) == 0
}

// record drops replays and floods.
func (b *Beacon) record(p packet, silence time.Duration) (fresh, returned bool) {
	from := sender{p.machine, p.generation, p.channel}
	h, known := b.senders.Get(from)
	if !known {
		h = &history{}
	}
	if p.counter > h.counter {
		h.counter, h.copies = p.counter, 0
	}
	if p.counter < h.counter || h.copies >= maxCopies || !b.limiter.Allow() {
		return false, false
	}
	returned = time.Since(h.heard) > silence
	h.copies, h.heard = h.copies+1, time.Now()
	b.senders.Add(from, h)
	return true, returned
}
