package daemon

import (
	"fmt"
	"os"
	"time"

	"longdrawer/cmd/longdrawer/status"
	"longdrawer/store/tree"
)

// wipeShown is how long the status mentions a wipe that the guard undid.
const wipeShown = 24 * time.Hour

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
		return nil
	}
	return unlessFull(d.tree.CatchUp())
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
