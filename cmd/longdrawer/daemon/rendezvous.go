package daemon

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"longdrawer/cmd/longdrawer/control"
	"longdrawer/cmd/longdrawer/status"
	"longdrawer/store/bell"
	"longdrawer/store/usertext"
	"longdrawer/sync/peer"
	"longdrawer/sync/rendezvous"
)

const (
	// badTargetPause is how long a configured target that cannot even be opened is left, as for want of credentials.
	badTargetPause = 30 * time.Second
	// lookPatience is how long wait gives the configured targets to answer.
	lookPatience = 15 * time.Second
)

// Sync runs one two-way pass with a target.
var Sync = newCall("sync", anyTime, (*daemon).sync)

// SyncRequest is the request of Sync.
type SyncRequest struct {
	At   rendezvous.Location
	Next bool // first wait until something has changed, or it is time to look again
}

// Synced is the result of Sync.
type Synced struct {
	rendezvous.Summary
	Mounted bool // otherwise Next does not wait
}

func (d *daemon) newRendezvous(net *peer.Net) *rendezvous.Rendezvous {
	return rendezvous.New(rendezvous.Options{
		DB: d.db, Ledger: d.ledger, Content: d.content, Tree: d.tree, Catalog: d.catalog, Fleet: d.fleet,
		Exchange: d.exchange, Net: net, Now: d.now,
	})
}

func (d *daemon) openRendezvous() error {
	d.rendezvous = d.newRendezvous(d.net)
	d.rendezvous.Host()
	d.onClose(d.rendezvous.Close)
	d.onStatus(func(r *status.Report) {
		for _, site := range d.rendezvous.Sites() {
			if step := site.Step(); step.Total > 0 {
				r.Transfers = append(r.Transfers, status.Transfer{Name: site.Name() + ", " + step.Label, Done: step.Done, Total: step.Total})
			}
		}
	})
	d.visitStragglers()
	for _, target := range d.config.Rendezvous {
		w := &watch{daemon: d, target: target}
		d.background("rendezvous", w.run)
		d.onStatus(w.report)
	}
	return nil
}

// site opens a target: on the daemon's rendezvous, or inside a command on one that done closes.
func (d *daemon) site(at rendezvous.Location) (site *rendezvous.Site, done func(), err error) {
	if err := d.checkTarget(at); err != nil {
		return nil, nil, err
	}
	r, done := d.rendezvous, func() {}
	if !d.online {
		net, hangUp := d.dialler()
		r = d.newRendezvous(net)
		done = func() { _ = r.Close(); hangUp() }
	}
	if site, err = r.Site(at); err != nil {
		done()
	}
	return site, done, err
}

// checkTarget refuses a folder that would be synced into itself.
func (d *daemon) checkTarget(at rendezvous.Location) error {
	if at.Kind != rendezvous.Folder {
		return nil
	}
	folders := []string{d.options.Drawer, d.options.Blobs, RealPath(string(d.dir))} // the mounts' paths are real already
	// The text is tried first, as following links would send requests to this daemon's own mounts.
	for _, resolve := range []func(string) string{filepath.Clean, RealPath} {
		target := resolve(at.Place)
		for _, own := range folders {
			if Within(own, target) {
				return fmt.Errorf("%s is inside %s, which is Longdrawer's own; choose a folder elsewhere", at.Place, own)
			}
		}
	}
	return nil
}

func (d *daemon) sync(ctx context.Context, in SyncRequest, progress control.Progress) (Synced, error) {
	site, done, err := d.site(in.At)
	if err != nil {
		return Synced{}, err
	}
	defer done()
	pass := site.Sync
	if in.Next {
		pass = site.Next
	}
	summary, err := pass(ctx, showSteps(progress))
	if err == nil {
		err = views{d}.CatchUp(ctx)
	}
	return Synced{summary, d.online}, err
}

func showSteps(progress control.Progress) func(rendezvous.Step) {
	return func(s rendezvous.Step) {
		progress(control.Step{Label: s.Label, Done: s.Done, Total: s.Total, Bytes: true})
	}
}

// watch keeps one configured target in sync.
type watch struct {
	*daemon
	target  string
	failure atomic.Pointer[error]
}

func (w *watch) run(ctx context.Context) error {
	for {
		err := w.once(ctx)
		if ctx.Err() != nil {
			return nil
		}
		last := w.failure.Swap(&err)
		if failing := last != nil && *last != nil; err != nil && !failing {
			w.log.Warn("a rendezvous cannot be synced", "target", w.target, "error", err)
		} else if err == nil && failing {
			w.log.Info("a rendezvous is in sync again", "target", w.target)
		}
		if errors.Is(err, errBadTarget) {
			bell.Pause(ctx, badTargetPause)
		}
	}
}

var errBadTarget = errors.New("it cannot be opened")

// configuredSite reads the credentials afresh, so that renewed ones need no remount.
func (d *daemon) configuredSite(target string) (*rendezvous.Site, error) {
	at, err := rendezvous.ParseLocation(target)
	if err != nil {
		return nil, err
	}
	site, _, err := d.site(at) // the daemon's needs no closing
	return site, err
}

// lookAtTargets is to the configured targets what a fresh round is to the links. One that is out of reach counts as a
// machine that is off, and its watch reports it.
func (d *daemon) lookAtTargets(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, lookPatience)
	defer cancel()
	var looks sync.WaitGroup
	for _, target := range d.config.Rendezvous {
		if site, err := d.configuredSite(target); err == nil {
			looks.Go(func() { _ = site.Look(ctx) })
		}
	}
	looks.Wait()
}

func (w *watch) once(ctx context.Context) error {
	site, err := w.configuredSite(w.target)
	if err != nil {
		return fmt.Errorf("%w: %w", errBadTarget, err)
	}
	_, err = site.Next(ctx, func(rendezvous.Step) {})
	return err
}

func (w *watch) report(r *status.Report) {
	if err := w.failure.Load(); err != nil && *err != nil {
		r.Warn("rendezvous", fmt.Sprintf("The rendezvous %s is not in sync: %v.", w.target, *err),
			"It is tried again by itself; to try now: longdrawer sync "+usertext.ShellQuote(w.target))
	}
}
