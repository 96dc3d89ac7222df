package depot

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/dustin/go-humanize"
	"golang.org/x/sync/errgroup"

	"longdrawer/store/catalog"
	"longdrawer/store/content"
	"longdrawer/store/id"
	"longdrawer/store/roster"
	"longdrawer/store/shelf"
	"longdrawer/sync/swarm"
)

const maxJitter = time.Second

var (
	errGated = errors.New("this machine is gated out of blobs")
	errNoFit = errors.New("not enough disk: free space would be taken below min_free")
)

// download brings one blob here whole.
type download struct {
	depot    *Depot
	blob     catalog.Blob
	ctx      context.Context
	cancel   context.CancelFunc
	hurry    chan struct{}
	verifier *shelf.Verifier

	// Guarded by the depot's lock.
	state    catalog.State
	reason   string
	failures int
	done     bool
	admitted bool  // room has been set aside for it
	offset   int64 // what is here, less what the shelf has counted as fetched
}

func (d *Depot) newDownload(ctx context.Context, b catalog.Blob) *download {
	dl := &download{
		depot: d, blob: b, hurry: make(chan struct{}, 1), verifier: d.o.Shelf.NewVerifier(b),
		state: catalog.Fetching, offset: -d.o.Shelf.Fetched(b.Hash),
	}
	if d.o.Shelf.Complete(b) {
		dl.state = catalog.Complete
	}
	dl.ctx, dl.cancel = context.WithCancel(ctx)
	return dl
}

// jitter spreads the starts of the machines that one announcement sets off. It is the same on every run.
func jitter(m id.Machine, blob id.Hash) time.Duration {
	mixed := id.Sum(slices.Concat(m[:], blob[:]))
	return time.Duration(binary.BigEndian.Uint64(mixed[:]) % uint64(maxJitter))
}

func (dl *download) run() {
	defer dl.cancel()
	o := dl.depot.o
	if o.Shelf.Complete(dl.blob) {
		dl.settle(nil)
		return
	}
	for wait, returned := jitter(o.Self, dl.blob.Hash), (<-chan struct{})(nil); ; {
		select {
		case <-time.After(wait):
		case <-returned:
		case <-dl.hurry:
		case <-dl.ctx.Done():
			return
		}
		returned = o.Swarm.Retry()
		err := dl.try()
		if dl.ctx.Err() != nil {
			return
		}
		if wait = swarm.Backoff(dl.settle(err)); err == nil || errors.Is(err, shelf.ErrMismatch) {
			return
		}
	}
}

func (dl *download) try() error {
	o, topic := dl.depot.o, swarm.Topic(dl.blob.Hash)
	if o.Shelf.Corrupt(dl.blob.Hash) {
		return dl.verifier.Verify(dl.ctx, nil)
	}
	if !o.Roster().Allows(roster.Blobs, o.Self) {
		return errGated
	}
	select {
	case dl.depot.places <- struct{}{}:
		defer func() { <-dl.depot.places }()
	case <-dl.ctx.Done():
		return dl.ctx.Err()
	}
	// The list of chunks comes first, so that what another version has brought already needs no room.
	if err := o.Swarm.Outline(dl.ctx, topic, dl.blob.Ref); err != nil {
		return err
	}
	if err := dl.admit(); err != nil {
		return err
	}
	if err := o.Shelf.Keep(dl.blob); err != nil {
		return err
	}
	dl.publish(catalog.Fetching, "")
	both, ctx := errgroup.WithContext(dl.ctx)
	downloaded := make(chan struct{})
	both.Go(func() error { return dl.verifier.Verify(ctx, downloaded) })
	both.Go(func() error {
		err := o.Swarm.Download(ctx, topic, dl.blob.Ref)
		if err == nil {
			close(downloaded)
		}
		return err
	})
	return both.Wait()
}

// admit sets room aside for what is missing, beside what the other downloads have yet to fetch.
func (dl *download) admit() error {
	d := dl.depot
	here := d.o.Shelf.Here(dl.blob)
	space := d.o.Content.Space()
	d.mu.Lock()
	defer d.mu.Unlock()
	dl.offset = here - d.o.Shelf.Fetched(dl.blob.Hash)
	for _, other := range d.downloads {
		if p := other.progress(); other.admitted && other != dl {
			space.Free -= p.Total - p.Here
		}
	}
	if missing := dl.blob.Ref.Size - here; missing > 0 && !space.Fits(missing) {
		return fmt.Errorf("%w by the %s that it needs", errNoFit, humanize.IBytes(uint64(missing)))
	}
	dl.admitted = true
	return nil
}

// settle records how a try ended, and returns the number of failures in a row.
func (dl *download) settle(err error) (failures int) {
	switch {
	case err == nil:
		dl.publish(catalog.Complete, "")
	case errors.Is(err, swarm.ErrNoRoom), errors.Is(err, content.ErrNoSpace):
		dl.publish(catalog.Skipped, "not enough disk: free space is down to min_free")
	case errors.Is(err, swarm.ErrRefused):
		dl.publish(catalog.Skipped, errGated.Error())
	case errors.Is(err, errNoFit), errors.Is(err, errGated), errors.Is(err, shelf.ErrMismatch):
		dl.publish(catalog.Skipped, err.Error())
	default:
		dl.publish(catalog.Fetching, "")
	}
	dl.depot.mu.Lock()
	defer dl.depot.mu.Unlock()
	if dl.admitted, dl.done = false, err == nil; err != nil {
		dl.failures++
		if dl.state == catalog.Fetching {
			dl.reason = err.Error()
		}
	}
	return dl.failures
}

// publish tells the fleet. A seeder's whole copy goes without saying.
func (dl *download) publish(state catalog.State, reason string) {
	d := dl.depot
	report := catalog.Report{Hash: dl.blob.Hash, State: state, Reason: reason}
	if state == catalog.Complete && dl.blob.Seeder == d.o.Self {
		report.State = catalog.Lazy
	}
	d.report(report)
	d.mu.Lock()
	defer d.mu.Unlock()
	dl.state, dl.reason = state, reason
}

// progress needs the depot's lock.
func (dl *download) progress() Progress {
	p := Progress{Hash: dl.blob.Hash, Name: dl.blob.Name, State: dl.state, Reason: dl.reason, Total: dl.blob.Ref.Size, Failures: dl.failures}
	if p.Here = p.Total; dl.state != catalog.Complete {
		p.Here = min(max(dl.offset+dl.depot.o.Shelf.Fetched(dl.blob.Hash), 0), p.Total)
	}
	return p
}
