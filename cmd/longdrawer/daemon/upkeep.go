package daemon

import (
	"context"
	"errors"
	"fmt"

	"github.com/dustin/go-humanize"

	"longdrawer/cmd/longdrawer/control"
	"longdrawer/cmd/longdrawer/status"
	"longdrawer/store/check"
	"longdrawer/store/collector"
	"longdrawer/store/content"
	"longdrawer/store/export"
)

var (
	// Collect gives back the disk that old content takes.
	Collect = newCall("gc", anyTime, (*daemon).collect)
	// Check verifies the store and, given true, repairs it.
	Check = newCall("check", anyTime, (*daemon).check)
	// Export writes the drawer into a folder, which must not be inside a mount of this daemon.
	Export = newCall("export", anyTime, (*daemon).export)
)

var errRecovering = errors.New("this machine lost its database, and keeps all content until a peer has given back its history")

func (d *daemon) openCollector() error {
	d.collector = collector.New(collector.Options{
		DB: d.db, Content: d.content, Logger: d.log,
		Live:      d.liveContent,
		Lingering: func() bool { return (d.online || d.tree.CatchUp() == nil) && d.tree.Lingering() },
		Roots:     d.shelf.Roots, Retained: d.history.Retained,
		Purges: d.history.Purges, PurgeHeard: d.history.PurgeHeard,
		Behind:   func() bool { return d.tree.Progress().Waiting > 0 },
		Activity: d.tree.Activity,
	})
	d.background("collector", d.collector.Run)
	d.onStatus(d.reportSpace)
	return nil
}

func (d *daemon) liveContent(keep func(content.Ref) error) error {
	if d.ledger.Recovering() {
		return errRecovering
	}
	// On a full disk the views stay behind, which only keeps more.
	if err := unlessFull(errors.Join(d.tree.CatchUp(), d.catalog.CatchUp())); err != nil {
		return err
	}
	return d.tree.Live(keep)
}

func (d *daemon) reportSpace(r *status.Report) {
	const remedy = "free some space on that disk; it resumes by itself"
	switch space := d.content.Space(); {
	case space.Free < content.MaxChunk:
		r.Warn("low-disk", fmt.Sprintf("the disk that holds %s is full: writes fail and replication is paused", d.dir), remedy)
	case space.Low():
		r.Warn("low-disk", fmt.Sprintf("replication is paused: %s is free for %s, and min_free is %s",
			humanize.IBytes(uint64(space.Free)), d.dir, humanize.IBytes(uint64(space.MinFree))), remedy)
	}
}

func (d *daemon) openChecker() error {
	d.checker = check.New(check.Options{
		DB: d.db, Content: d.content, Ledger: d.ledger, Tree: d.tree, Scratch: d.dir.Path("check.tmp"),
		Blobs:   d.blobsByName,
		Fetcher: func() content.Fetcher { return d.fetcher },
		Rebuild: func() error { return errors.Join(d.tree.Rebuild(), d.history.Rebuild(), d.catalog.Rebuild()) },
	})
	d.background("healer", d.checker.Run)
	d.onStatus(d.reportDamage)
	return nil
}

func (d *daemon) blobsByName() map[string]content.Ref {
	refs := map[string]content.Ref{}
	for _, blob := range d.shelf.Blobs() {
		if !blob.Replaced {
			refs[blob.Name] = blob.Ref
		}
	}
	return refs
}

func (d *daemon) reportDamage(r *status.Report) {
	if names := d.checker.Damaged(); len(names) > 0 {
		r.Warn("damaged", "damaged on this disk, and no peer has sent a sound copy yet: "+someOf(names),
			"bring another machine online, or write the file again; to look for more: longdrawer check --repair")
	}
}

func (d *daemon) collect(ctx context.Context, _ None, progress control.Progress) (collector.Result, error) {
	progress(control.Step{Label: "collecting"})
	return d.collector.Collect(ctx)
}

func (d *daemon) check(ctx context.Context, repair bool, progress control.Progress) (check.Report, error) {
	progress(control.Step{Label: "checking the ledger"})
	return d.checker.Check(ctx, repair, func(done, total int64) {
		progress(control.Step{Label: "checking content", Done: done, Total: total, Bytes: true})
	})
}

func (d *daemon) export(ctx context.Context, dir string, progress control.Progress) (export.Result, error) {
	if err := unlessFull(d.tree.CatchUp()); err != nil {
		return export.Result{}, err
	}
	return export.To(ctx, dir, d.tree, d.content, func(bytes int64) {
		progress(control.Step{Label: "exporting", Done: bytes, Bytes: true})
	})
}
