package daemon

import (
	"context"

	"longdrawer/store/content"
	"longdrawer/store/id"
	"longdrawer/store/ledger"
	"longdrawer/store/roster"
	"longdrawer/store/tree"
	"longdrawer/sync/exchange"
)

func (d *daemon) openExchange() (err error) {
	d.exchange, err = exchange.Open(exchange.Options{
		DB: d.db, Ledger: d.ledger, Content: d.content, Fleet: d.fleet, Views: views{d},
		LowDisk: func() bool { return d.content.Space().Low() }, Now: d.now, Log: d.log,
	})
	return err
}

func (d *daemon) attachExchange() error {
	d.exchange.Attach(d.net)
	d.beacon.SetDigest(d.exchange.Digest)
	d.background("exchange", d.exchange.Run)
	d.onRoster("gates", d.tree.Wake)
	return nil
}

// drawerPaused keeps a gate shut for drawer events. Their segments still flow, since those also carry the roster.
func (d *daemon) drawerPaused(author id.Machine) bool {
	view, self := d.fleet.View(), d.fleet.Self()
	gated := func(m id.Machine) bool { return view.IsMember(m) && !view.Allows(roster.Drawer, m) }
	return author != self && (gated(self) || gated(author))
}

// views shows the exchange the tree, the catalog and the mount as one.
type views struct{ *daemon }

func (v views) Changed() <-chan struct{}              { return v.tree.Changed() }
func (v views) Publish() error                        { return v.tree.Flush() }
func (v views) NewContent(e ledger.Entry) content.Ref { return tree.NewContent(e) }

func (v views) Progress() (whole map[id.Machine]uint64, unsent int) {
	if v.drawer != nil {
		unsent = v.drawer.Unsent() // first: a change moves from the mount to the tree, and must not slip between the two
	}
	p := v.tree.Progress()
	return p.Whole, unsent + p.Unsent
}

func (v views) CatchUp(ctx context.Context) error {
	if v.drawer == nil {
		return nil
	}
	return v.drawer.Settle(ctx)
}
