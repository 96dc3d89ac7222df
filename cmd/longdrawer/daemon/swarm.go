package daemon

import (
	"context"
	"fmt"
	"maps"

	"longdrawer/cmd/longdrawer/status"
	"longdrawer/discovery/beacon"
	"longdrawer/store/catalog"
	"longdrawer/store/content"
	"longdrawer/store/id"
	"longdrawer/sync/depot"
	"longdrawer/sync/swarm"
	"longdrawer/sync/throttle"
)

func (d *daemon) openSwarm() error {
	network, policy := swarm.Over(d.net), d.swarmPolicy()
	d.swarm = swarm.New(swarm.Options{
		Self: d.ledger.Self(), Store: d.content, Network: network, Policy: policy,
		Throttle: throttle.New(d.config.MaxBandwidthPercent), Log: d.log,
	})
	d.onClose(func() error {
		d.swarm.Close()
		return nil
	})
	options := d.depotOptions()
	options.Swarm, options.Network = d.swarm, network
	d.depot = depot.New(options)
	d.background("depot", d.depot.Run)

	routes := d.swarm.Routes()
	maps.Copy(routes, d.depot.Routes())
	for pattern, handler := range routes {
		d.net.Handle(pattern, handler)
	}
	d.net.OnLink(func(m id.Machine, up bool) {
		if up {
			d.swarm.Returned(m)
		}
	})
	d.beacon.OnBlobs(func(b beacon.Blobs) { d.hearBlobs(policy, b) })
	d.fillDrawer()
	d.mountBlobs()
	d.watchSeeds()
	d.onStatus(d.reportSwarm)
	return nil
}

func (d *daemon) swarmPolicy() *depot.Policy {
	return &depot.Policy{
		Self: d.ledger.Self(), Roster: d.fleet.View, Catalog: d.catalog, Shelf: d.shelf,
		Announce: func(blob id.Hash, have bool) {
			d.beacon.SendBlob(beacon.Tag(blob[:]), have)
		},
		Durable: func(ctx context.Context, chunks []content.Chunk) error {
			if err := d.rendezvous.FetchChunks(ctx, chunks); err != nil {
				return fmt.Errorf("%w: %w", swarm.ErrUnavailable, err)
			}
			return nil
		},
	}
}

func (d *daemon) hearBlobs(policy *depot.Policy, b beacon.Blobs) {
	d.net.Learn(b.Machine, b.Addr)
	for _, tag := range b.Want {
		policy.Answer(tag[:])
	}
	for _, tag := range b.Have {
		if topic, ok := policy.Topic(tag[:]); ok {
			d.swarm.Heard(topic, b.Machine)
		}
	}
}

func (d *daemon) fillDrawer() {
	early := d.swarm.NewEarly(func(m id.Machine, payload []byte) {
		_ = d.net.Send(m, swarm.OfferMessage, payload) // a peer that misses it fetches the file once it is saved
	})
	d.net.OnMessage(swarm.OfferMessage, early.Receive)
	d.fetcher, d.offer = d.swarm.Fetcher(swarm.Drawer), early.Offer
	d.background("early chunks", early.Run)
	d.background("fill", func(ctx context.Context) error { return d.swarm.Fill(ctx, d.tree) })
}

func (d *daemon) reportSwarm(r *status.Report) {
	for _, p := range d.depot.Unfinished() {
		switch {
		case p.State == catalog.Skipped:
			r.Warn("blob-skipped", fmt.Sprintf("The blob %s is skipped: %s.", p.Name, p.Reason), "It is tried again by itself. To follow it: longdrawer blob ls")
		case p.Reason != "":
			r.Warn("blob-stalled", fmt.Sprintf("The blob %s is waiting: %s.", p.Name, p.Reason), "Start a machine that has it. To see which do: longdrawer blob ls")
		default:
			r.Transfers = append(r.Transfers, status.Transfer{Name: "blob " + p.Name, Done: p.Here, Total: p.Total, Peers: d.swarm.Sources(swarm.Topic(p.Hash))})
		}
	}
	for _, m := range d.swarm.SetAside() {
		r.Warn("bad-peer", d.fleet.View().Name(m)+" sent bytes that failed their hash, and is not being fetched from for ten minutes.",
			"Test its memory and disk. There: longdrawer check")
	}
}
