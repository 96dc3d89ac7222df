// Package depot is this machine's part in spreading blobs: it downloads those that it is a target of or has pinned,
// tells the fleet how far it has got, and answers questions about them.
package depot

import (
	"context"
	"log/slog"
	"slices"
	"strings"
	"sync"

	"longdrawer/store/catalog"
	"longdrawer/store/content"
	"longdrawer/store/id"
	"longdrawer/store/roster"
	"longdrawer/store/shelf"
	"longdrawer/sync/swarm"
)

// maxDownloads is how many blobs are fetched at a time. One that is waiting for a holder does not count.
const maxDownloads = 4

// Options are the parts that a Depot works with. With no Swarm and Network, it can only list.
type Options struct {
	Self    id.Machine
	Roster  func() *roster.View
	Catalog *catalog.Catalog
	Shelf   *shelf.Shelf
	Content *content.Store
	Swarm   *swarm.Swarm
	Network swarm.Network
	Log     *slog.Logger
}

// Depot is safe for concurrent use.
type Depot struct {
	o      Options
	places chan struct{}

	mu        sync.Mutex
	downloads map[id.Hash]*download
}

// New returns a depot. Nothing is downloaded before Run.
func New(o Options) *Depot {
	return &Depot{o: o, places: make(chan struct{}, maxDownloads), downloads: map[id.Hash]*download{}}
}

// Run keeps a download going for each blob that is wanted and not complete, until ctx ends.
func (d *Depot) Run(ctx context.Context) error {
	var running sync.WaitGroup
	defer running.Wait()
	for {
		changed := d.o.Shelf.Changed()
		for _, dl := range d.reconcile(ctx) {
			running.Go(dl.run)
		}
		d.retract()
		select {
		case <-changed:
		case <-ctx.Done():
			return nil
		}
	}
}

// reconcile ends the downloads that are no longer wanted, and returns those to start.
func (d *Depot) reconcile(ctx context.Context) (fresh []*download) {
	wanted := map[id.Hash]catalog.Blob{}
	for _, b := range slices.Backward(d.o.Shelf.Blobs()) {
		if d.o.Shelf.Wanted(b.Hash) {
			wanted[b.Hash] = b
		}
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	for h, dl := range d.downloads {
		b, ok := wanted[h]
		// A blob that was revoked and added again between two rounds has been evicted, and must be fetched again.
		if !ok || b.Ref != dl.blob.Ref || dl.done && !d.o.Shelf.Complete(b) {
			dl.cancel()
			delete(d.downloads, h)
		}
	}
	for h, b := range wanted {
		if d.downloads[h] == nil {
			d.downloads[h] = d.newDownload(ctx, b)
			fresh = append(fresh, d.downloads[h])
		}
	}
	return fresh
}

// retract takes back this machine's reports on blobs that it no longer keeps whole.
func (d *Depot) retract() {
	for _, b := range d.o.Catalog.Listing().Blobs() {
		if !d.o.Shelf.Wanted(b.Hash) {
			d.report(catalog.Report{Hash: b.Hash, State: catalog.Lazy})
		}
	}
}

func (d *Depot) report(r catalog.Report) {
	if err := d.o.Catalog.Report(r); err != nil {
		d.o.Log.Warn("cannot record a blob's state", "blob", r.Hash.Short(), "error", err)
	}
}

// Progress is how a download stands.
type Progress struct {
	Hash        id.Hash
	Name        string
	State       catalog.State
	Reason      string // why it is skipped, or why the last try failed
	Here, Total int64
	Failures    int
}

// Progress describes the download of one blob, if it is wanted here.
func (d *Depot) Progress(h id.Hash) (Progress, bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	dl := d.downloads[h]
	if dl == nil {
		return Progress{}, false
	}
	return dl.progress(), true
}

// Unfinished describes every download that is not complete, by name.
func (d *Depot) Unfinished() (list []Progress) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, dl := range d.downloads {
		if p := dl.progress(); p.State != catalog.Complete {
			list = append(list, p)
		}
	}
	slices.SortFunc(list, func(a, b Progress) int { return strings.Compare(a.Name, b.Name) })
	return list
}

// Hurry has a download that is pausing try again now.
func (d *Depot) Hurry(h id.Hash) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if dl := d.downloads[h]; dl != nil {
		dl.failures = 0
		select {
		case dl.hurry <- struct{}{}:
		default:
		}
	}
}
