package exchange

import (
	"context"
	"fmt"
	"slices"
	"time"

	"longdrawer/store/bell"
	"longdrawer/store/id"
)

const (
	// A confirmation costs an fsync. It stays out of the way of the save that caused it, and of a burst.
	confirmDelay = 20 * time.Millisecond
	confirmPause = 100 * time.Millisecond
	savePause    = time.Second
)

// Confirmation is what another machine last said that it holds.
type Confirmation struct {
	At      time.Time     // when that was last known to be current
	Behind  uint64        // events held here that it does not hold whole
	Skew    time.Duration // its clock less ours; zero for a machine known only through a rendezvous
	LowDisk bool          // it takes no content for now

	whole vector
}

// Holds reports whether the machine holds an author's first n events durably, with the content that is still current.
func (c Confirmation) Holds(author id.Machine, n uint64) bool { return c.whole[tagOf(author)] >= n }

// Confirmed returns m's last word, if there ever was one. It may have come through other machines or a rendezvous.
func (x *Exchange) Confirmed(m id.Machine) (Confirmation, bool) {
	r, ok := x.board.get(tagOf(m))
	c := Confirmation{At: r.heard, Skew: r.skew, LowDisk: r.lowDisk, whole: r.whole}
	for author, n := range x.opts.Ledger.Counts() {
		if author != m {
			c.Behind += n - min(n, r.whole[tagOf(author)])
		}
	}
	return c, ok
}

// Confirm brings what this machine says of itself up to date, once that is safe from a power cut. Run does it by itself.
func (x *Exchange) Confirm() error {
	x.confirming.Lock()
	defer x.confirming.Unlock()
	// Read before the progress, so that a save between the two does not look like one whose content is missing.
	written := x.opts.Ledger.Counts()[x.self]
	whole, _ := x.opts.Views.Progress()
	next := row{written: written, lowDisk: x.opts.LowDisk(), whole: vectorOf(whole)}
	if last, ok := x.board.get(tagOf(x.self)); ok && last.saysSame(next) {
		return nil
	}
	if err := x.opts.DB.Sync(); err != nil {
		return fmt.Errorf("make what has arrived durable: %w", err)
	}
	x.board.renew(next, x.now())
	x.speak.Ring()
	x.changed.Ring()
	return nil
}

func (x *Exchange) keepConfirming(ctx context.Context) {
	failing := false
	for {
		views, events := x.opts.Views.Changed(), x.opts.Ledger.Changed()
		err := x.Confirm()
		if err != nil && !failing {
			x.opts.Log.Error("nothing can be confirmed to other machines", "error", err)
		}
		failing = err != nil
		bell.Pause(ctx, confirmPause-confirmDelay)
		select {
		case <-ctx.Done():
			return
		case <-views:
		case <-events:
		case <-time.After(pulsePause): // the disk may have filled, or emptied
		}
		bell.Pause(ctx, confirmDelay)
	}
}

func (x *Exchange) keepSaving(ctx context.Context) {
	for {
		changed := x.changed.Wait()
		_ = x.board.save() // tried again with the next change; a row that is lost only claims less
		select {
		case <-ctx.Done():
			return
		case <-changed:
		}
		bell.Pause(ctx, savePause)
	}
}

func (x *Exchange) save() {
	x.board.forgetStored()
	if err := x.board.save(); err != nil {
		x.opts.Log.Warn("what other machines have confirmed was not saved", "error", err)
	}
}

// Gossip is every machine's last word, for carrying through a rendezvous.
type Gossip = [][]byte

// Gossip returns the rows held here, or nil if none is newer than what the others carry already.
func (x *Exchange) Gossip(others Gossip) Gossip {
	carried := &link{heard: true, stamps: map[tag]uint64{}}
	for _, raw := range others {
		n, _ := parseNote(raw) // a damaged note carries nothing
		carried.learn(note{rows: n.rows})
	}
	now := x.now()
	rows := x.board.current(now)
	if carried.rowsOwed(rows) == nil {
		return nil
	}
	var gossip Gossip
	for batch := range slices.Chunk(rows, maxRows) {
		gossip = append(gossip, note{now: now, rows: batch}.encode())
	}
	return gossip
}

// Hear takes in another machine's Gossip. It was written at an unknown time, so its writer's clock has to be believed.
func (x *Exchange) Hear(gossip Gossip) error {
	now := x.now()
	defer x.changed.Ring()
	defer x.speak.Ring()
	for _, raw := range gossip {
		n, err := parseNote(raw)
		if err != nil {
			return err
		}
		var own []pulse
		for i := range n.rows {
			r := &n.rows[i]
			if r.skew = 0; r.heard.After(now) {
				r.heard = now
			}
			if r.holder == tagOf(x.self) {
				own = append(own, r.pulse)
			}
		}
		x.board.merge(n.rows)
		x.board.freshen(own, now)
	}
	return x.board.save()
}
