package daemon

import (
	"fmt"
	"os"
	"time"

	"longdrawer/cmd/longdrawer/status"
	"longdrawer/fs/drawer"
	"longdrawer/store/content"
	"longdrawer/store/tree"
	"longdrawer/sync/swarm"
)

const (
	// wipeShown is how long the status mentions a wipe that the guard undid.
	wipeShown = 24 * time.Hour
	// Beyond these, working out how far a transfer has come would make the status slow.
	maxMeasured, maxMeasuredBytes = 1000, 32 << 30
)

func (d *daemon) openTree() (err error) {
	d.tree, err = tree.Open(tree.Options{
		DB: d.db, Ledger: d.ledger, Content: d.content, Log: d.log, Now: d.now,
		UID: uint32(os.Geteuid()), GID: uint32(os.Getegid()), WipeGuard: d.config.WipeGuard, Paused: d.drawerPaused,
	})
	if err != nil {
		return err
	}
	d.background("tree", d.tree.Run)
	d.onClose(func() error { return unlessFull(d.tree.Flush()) })
	d.onStatus(d.reportTree)
	if d.online {
		d.onStatus(d.reportArrivals)
		return nil
	}
	return unlessFull(d.tree.CatchUp())
}

func (d *daemon) openFilesystem() error {
	d.drawer = drawer.New(drawer.Options{
		Tree: d.tree, Content: d.content, Sync: d.db.Sync, Fetcher: d.fetcher, Offer: d.offer, Log: d.log,
	})
	d.background("drawer", d.drawer.Run)
	d.onClose(d.drawer.Close)
	d.mount(d.options.Drawer, d.drawer.Mount)
	return nil
}

// reportArrivals shows the drawer's files that are being fetched, as one transfer.
func (d *daemon) reportArrivals(r *status.Report) {
	wanted := d.tree.Wanted(maxMeasured + 1)
	if len(wanted) == 0 {
		return
	}
	t := status.Transfer{Name: "drawer, " + status.Count(len(wanted), "file"), Peers: d.swarm.Sources(swarm.Drawer)}
	for _, w := range wanted {
		t.Total += w.Content.Size
	}
	switch {
	case len(wanted) > maxMeasured:
		t.Name, t.Total = "drawer, over "+status.Count(maxMeasured, "file"), 0
	case t.Total > maxMeasuredBytes:
		t.Total = 0
	default:
		for _, w := range wanted {
			_ = d.content.Walk(w.Content, func(c content.Chunk) error { // what cannot be read is not counted
				if !c.Page && d.content.Has(c.Hash) {
					t.Done += int64(c.Size)
				}
				return nil
			})
		}
	}
	r.Transfers = append(r.Transfers, t)
}

func (d *daemon) reportTree(r *status.Report) {
	if err := d.tree.IgnoreError(); err != nil {
		r.Warn("ignore-file", fmt.Sprintf("The ignore rules cannot be used: %v.", err), "Correct that line, and save the file.")
	}
	if wipe, ok := d.tree.Wiped(); ok && r.Time.Sub(time.Unix(0, wipe.At)) < wipeShown {
		r.Warn("wipe-guard",
			fmt.Sprintf("The drawer was emptied here %s (%s). The wipe guard took that to mean \"clear my copy\": "+
				"other machines keep their files, and this one fills again.", status.Ago(time.Unix(0, wipe.At), r.Time), status.Count(wipe.Files, "file")),
			"To really empty it everywhere, remove one top-level entry at a time, 3 seconds apart, or set wipe_guard: false in "+d.dir.Config())
	}
	if d.ledger.Recovering() {
		r.Warn("recovering", "This machine's database was lost. Changes stay here until it has its own history back.",
			"Leave it mounted within reach of another machine.")
	}
}
