package daemon

import (
	"context"
	"net/netip"

	"longdrawer/discovery/beacon"
	"longdrawer/sync/rendezvous"
)

// visitStragglers is the safety net under the bounded links: a machine that keeps announcing another ledger is synced
// with directly. One visit waits at a time, since it usually mends the difference with all the others too.
func (d *daemon) visitStragglers() {
	due := make(chan netip.AddrPort, 1)
	d.beacon.OnAnnouncement(func(a beacon.Announcement) {
		if len(due) == 0 && d.exchange.Straggling(a.Machine, a.Digest) {
			select {
			case due <- a.Addr:
			default:
			}
		}
	})
	d.background("stragglers", func(ctx context.Context) error {
		for {
			select {
			case <-ctx.Done():
				return nil
			case addr := <-due:
				site, err := d.newRendezvous(d.net).Site(rendezvous.Location{Kind: rendezvous.Member, Place: addr.String()})
				if err == nil {
					_, err = site.Sync(ctx, func(rendezvous.Step) {})
				}
				d.log.Debug("visited a machine that the links had left behind", "address", addr, "error", err)
			}
		}
	})
}
