package exchange

import (
	"longdrawer/store/content"
	"longdrawer/store/id"
	"longdrawer/store/ledger"
	"longdrawer/store/roster"
)

const (
	pushTopic = "push"

	// A link that is further behind than this is told the head, and pulls.
	maxPushSegments = 16
	maxPushSize     = 512 << 10
	// Content rides along up to this much in all. The swarm fetches the rest, in batches and under the throttle.
	maxRiders    = 64
	maxRiderSize = 128 << 10
)

// parcel is a push: the sender's newest segments, and small files that they name.
type parcel struct {
	head     ledger.Head
	segments [][]byte
	riders   []content.Delivery // files of one chunk
}

func (p parcel) encode() []byte {
	b := appendCount(appendHead(make([]byte, 0, p.size()), p.head), len(p.segments))
	for _, raw := range p.segments {
		b = appendSized(b, raw)
	}
	b = appendCount(b, len(p.riders))
	for _, r := range p.riders {
		b = appendSized(append(b, r.Hash[:]...), r.Wire)
	}
	return b
}

// size is a little over the length of the encoding.
func (p parcel) size() int {
	const framing = 64
	size := 2 * framing
	for _, raw := range p.segments {
		size += framing + len(raw)
	}
	for _, r := range p.riders {
		size += framing + len(r.Wire)
	}
	return size
}

func parseParcel(raw []byte) (parcel, error) {
	r := &reader{rest: raw}
	p := parcel{head: r.head()}
	for range r.count(maxPushSegments) {
		p.segments = append(p.segments, r.sized())
	}
	for range r.count(maxRiders) {
		p.riders = append(p.riders, content.Delivery{Hash: r.hash(), Wire: r.sized()})
	}
	return p, r.err
}

// order says which parcel a link needs. Links that are level with each other share one.
type order struct {
	after  ledger.Head
	riders bool
}

// push sends this machine's new segments to the links that had all before them.
func (x *Exchange) push(head ledger.Head) {
	for o, links := range x.orders(head) {
		p, ok := x.pack(o, head)
		if !ok {
			continue
		}
		payload := p.encode()
		x.mu.Lock()
		for _, l := range links {
			if x.links[l.peer] == l && x.net.Send(l.peer, pushTopic, payload) == nil {
				l.told[x.self] = head
			}
		}
		x.mu.Unlock()
	}
}

func (x *Exchange) orders(head ledger.Head) map[order][]*link {
	view := x.opts.Fleet.View()
	orders := map[order][]*link{}
	x.mu.Lock()
	defer x.mu.Unlock()
	for _, l := range x.links {
		told := l.told[x.self]
		if !l.greeted || told.Seq >= head.Seq || head.Seq-told.Seq > maxPushSegments {
			continue
		}
		theirs, _ := x.board.get(tagOf(l.peer))
		o := order{told, !theirs.lowDisk && view.Shares(roster.Drawer, x.self, l.peer)}
		orders[o] = append(orders[o], l)
	}
	return orders
}

func (x *Exchange) pack(o order, head ledger.Head) (p parcel, ok bool) {
	p.head = head
	for seq, size := o.after.Seq+1, 0; seq <= head.Seq; seq++ {
		raw, err := x.opts.Ledger.Segment(x.self, seq)
		if size += len(raw); err != nil || size > maxPushSize {
			return p, false
		}
		p.segments = append(p.segments, raw)
	}
	if o.riders && head.Events-o.after.Events <= 4*maxRiders { // a burst is left to the swarm
		p.riders = x.riders(o.after.Events, head.Events)
	}
	return p, true
}

// riders is only a short cut, so whatever cannot be read is left out.
func (x *Exchange) riders(after, last uint64) (riders []content.Delivery) {
	room := int64(maxRiderSize)
	_ = x.opts.Ledger.Events(x.self, after, func(e ledger.Entry) (bool, error) {
		if ref := x.opts.Views.NewContent(e); ref.Depth == 0 && ref.Size > 0 && ref.Size <= room {
			if wire, err := x.opts.Content.Wire(ref.Hash); err == nil {
				riders, room = append(riders, content.Delivery{Hash: ref.Hash, Wire: wire}), room-ref.Size
			}
		}
		return e.N < last && len(riders) < maxRiders, nil
	})
	return riders
}

// onPush stores the content first, so that the tree finds it there when it reads the events.
func (x *Exchange) onPush(from id.Machine, payload []byte) {
	view := x.opts.Fleet.View()
	p, err := parseParcel(payload)
	if err != nil {
		x.opts.Log.Warn("a message was refused", "from", view.Name(from), "error", err)
		return
	}
	if len(p.riders) > 0 && view.Shares(roster.Drawer, x.self, from) && !x.opts.LowDisk() {
		_ = x.opts.Content.ReceiveAll(p.riders) // the swarm fetches what is refused, and reports why
	}
	// The link's head is set first, or the new segments would be announced back to their author.
	x.mu.Lock()
	if l := x.links[from]; l != nil {
		l.theirs[from] = p.head
		l.receiving = true
		defer x.received(l, p.head)
	}
	x.mu.Unlock()
	_ = x.opts.Ledger.Receive(p.segments...) // what did not attach is pulled, which reports why
}

func (x *Exchange) received(l *link, head ledger.Head) {
	x.mu.Lock()
	l.receiving = false
	x.mu.Unlock()
	if x.opts.Ledger.Heads()[l.peer] != head {
		x.listen.Ring()
	}
}
