package daemon

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"longdrawer/cmd/longdrawer/control"
	"longdrawer/cmd/longdrawer/status"
	"longdrawer/store/history"
	"longdrawer/store/roster"
	"longdrawer/store/tree"
	"longdrawer/store/usertext"
)

// The calls about what the drawer used to hold.
var (
	Log          = newCall("log", anyTime, (*daemon).changes)
	FleetLog     = newCall("fleet-log", anyTime, (*daemon).fleetLog)
	Trash        = newCall("trash", anyTime, (*daemon).trash)
	Restore      = newCall("restore", anyTime, (*daemon).restore)
	PreviewPurge = newCall("preview-purge", anyTime, (*daemon).previewPurge)
	Purge        = newCall("purge", anyTime, (*daemon).purge)
	Conflicts    = newCall("conflicts", anyTime, (*daemon).conflicts)
)

// LogRequest asks for the newest Limit changes at or below Path, or with 0 for all.
type LogRequest struct {
	Path  string
	Limit int
}

// Conflict is a name that two machines saved while apart.
type Conflict struct {
	Winner Side `json:"winner"`
	Copy   Side `json:"copy"`
}

// Side is one of a conflict's files.
type Side struct {
	Path    string    `json:"path"`
	Machine string    `json:"machine"`
	Time    time.Time `json:"time"`
	Size    int64     `json:"size"`
}

func (d *daemon) openHistory() error {
	d.history = history.Open(history.Options{
		DB: d.db, Ledger: d.ledger, Tree: d.tree, Content: d.content, Keep: d.config.History, Now: d.now,
	})
	d.background("history", d.history.Run)
	d.onStatus(func(r *status.Report) {
		conflicts, _ := d.tree.Conflicts() // a store that cannot be read has warnings of its own
		r.Conflicts = len(conflicts)
	})
	return nil
}

// beginHistory lets a command see the saves and removals made just before it, which take a moment to become events.
func (d *daemon) beginHistory(ctx context.Context, progress control.Progress) {
	progress(control.Step{Label: "reading the history"})
	var err error
	if d.drawer != nil {
		err = d.drawer.Settle(ctx)
	}
	if err = errors.Join(err, d.tree.Flush()); err != nil && ctx.Err() == nil {
		d.log.Warn("the latest changes are not in the history yet", "error", err)
	}
}

func (d *daemon) changes(ctx context.Context, in LogRequest, progress control.Progress) ([]history.Change, error) {
	d.beginHistory(ctx, progress)
	changes, err := d.history.Log(ctx, in.Path, in.Limit)
	return changes, explainHistory(in.Path, err)
}

// fleetLog adds the catalog's revocations to the roster's changes, newest first.
func (d *daemon) fleetLog(context.Context, None, control.Progress) ([]roster.Change, error) {
	if err := errors.Join(d.fleet.Refresh(), d.catalog.CatchUp()); err != nil {
		return nil, err
	}
	changes := d.fleet.View().Log()
	for _, r := range d.catalog.Listing().Revocations() {
		changes = append(changes, roster.Change{Time: r.Time, By: r.By, Action: "revoked", Subject: r.Name + " " + r.Hash.Short()})
	}
	slices.SortStableFunc(changes, func(a, b roster.Change) int { return a.Time.Compare(b.Time) })
	slices.Reverse(changes)
	return changes, nil
}

func (d *daemon) trash(ctx context.Context, _ None, progress control.Progress) ([]history.Trashed, error) {
	d.beginHistory(ctx, progress)
	return d.history.Trash(ctx)
}

func (d *daemon) restore(ctx context.Context, in history.Request, progress control.Progress) (history.Restored, error) {
	d.beginHistory(ctx, progress)
	done, err := d.history.Restore(ctx, in, d.fetcher, func(done, total int) {
		progress(control.Step{Label: "restoring", Done: int64(done), Total: int64(total)})
	})
	return done, explainHistory(in.Path, err)
}

func (d *daemon) previewPurge(ctx context.Context, path string, progress control.Progress) (history.Purged, error) {
	d.beginHistory(ctx, progress)
	extent, err := d.history.PreviewPurge(ctx, path)
	return extent, explainHistory(path, err)
}

func (d *daemon) purge(ctx context.Context, path string, progress control.Progress) (history.Purged, error) {
	d.beginHistory(ctx, progress)
	extent, err := d.history.Purge(ctx, path)
	if err != nil {
		return extent, explainHistory(path, err)
	}
	progress(control.Step{Label: "erasing"})
	if _, err := d.collector.Collect(ctx); err != nil {
		return extent, fmt.Errorf("%s is purged, but its content is still on this disk: %w; to try again: longdrawer gc", path, err)
	}
	return extent, nil
}

func (d *daemon) conflicts(context.Context, None, control.Progress) ([]Conflict, error) {
	found, err := d.tree.Conflicts()
	list := make([]Conflict, len(found))
	for i, c := range found {
		list[i] = Conflict{Winner: side(c.Path, c.Winner), Copy: side(c.CopyPath, c.Loser)}
	}
	return list, err
}

func side(path string, o tree.Origin) Side {
	return Side{Path: path, Machine: o.Name, Time: time.Unix(0, o.Wall), Size: o.Size}
}

// explainHistory adds the path, and what to type next.
func explainHistory(path string, err error) error {
	if path == "" {
		path = "."
	}
	quoted := usertext.ShellQuote(path)
	switch {
	case err == nil:
		return nil
	case errors.Is(err, history.ErrNoHistory):
		return fmt.Errorf("%s: %w; to see what was deleted: longdrawer trash", path, err)
	case errors.Is(err, history.ErrNotDeleted):
		return fmt.Errorf("%s: %w; for an earlier state, give --at or --version from: longdrawer log %s", path, err, quoted)
	case errors.Is(err, history.ErrNotThen), errors.Is(err, history.ErrNoVersion):
		return fmt.Errorf("%s: %w; to see its versions: longdrawer log %s", path, err, quoted)
	}
	return fmt.Errorf("%s: %w", path, err)
}
