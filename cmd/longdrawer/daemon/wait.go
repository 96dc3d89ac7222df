package daemon

import (
	"context"
	"time"

	"golang.org/x/sync/errgroup"

	"longdrawer/cmd/longdrawer/control"
	"longdrawer/store/bell"
)

const progressPoll = 250 * time.Millisecond

// Wait returns once everything here is confirmed on another machine, and nothing known is missing here.
var Wait = newCall("wait", whileMounted, (*daemon).wait)

func (d *daemon) wait(ctx context.Context, _ None, progress control.Progress) (None, error) {
	ctx, done := context.WithCancel(ctx)
	defer done()
	var group errgroup.Group
	group.Go(func() error {
		defer done()
		return d.awaitSafe(ctx)
	})
	var most uint64
	for bell.Pause(ctx, progressPoll) {
		standing := d.exchange.Standing()
		left := standing.Unsafe + standing.Missing + uint64(d.blobsArriving())
		if most = max(most, left); len(d.net.Linked()) == 0 || left == 0 {
			progress(control.Step{Label: "waiting for another machine"})
		} else {
			progress(control.Step{Label: "syncing changes", Done: int64(most - left), Total: int64(most)})
		}
	}
	return None{}, group.Wait()
}

func (d *daemon) awaitSafe(ctx context.Context) error {
	d.lookAtTargets(ctx)
	if err := d.exchange.Wait(ctx); err != nil {
		return err
	}
	if err := d.catalog.CatchUp(); err != nil {
		return err
	}
	for d.blobsArriving() > 0 {
		if !bell.Pause(ctx, blobPoll) {
			return ctx.Err()
		}
	}
	return nil
}
