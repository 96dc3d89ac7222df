package daemon

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"time"

	"longdrawer/cmd/longdrawer/control"
	"longdrawer/store/bell"
	"longdrawer/store/catalog"
	"longdrawer/store/id"
	"longdrawer/store/roster"
	"longdrawer/store/shelf"
	"longdrawer/store/usertext"
	"longdrawer/store/volume"
	"longdrawer/sync/depot"
)

// The calls of the blob commands. Those that take a string take a name or the start of a SHA-256.
var (
	AddBlob    = newCall("blob-add", anyTime, (*daemon).addBlob)
	ListBlobs  = newCall("blob-ls", anyTime, (*daemon).listBlobs)
	PinBlob    = newCall("blob-pin", anyTime, (*daemon).pinBlob)
	UnpinBlob  = newCall("blob-unpin", anyTime, (*daemon).unpinBlob)
	RevokeBlob = newCall("blob-revoke", anyTime, (*daemon).revokeBlob)
)

// blobPoll is how often a command that waits for a download looks at it.
const blobPoll = 20 * time.Millisecond

func (d *daemon) openBlobs() (err error) {
	founder := func(m id.Machine) bool { return d.fleet.View().WasFounder(m) }
	if d.catalog, err = catalog.Open(catalog.Options{DB: d.db, Ledger: d.ledger, Founder: founder}); err != nil {
		return err
	}
	disk, err := volume.Measure(string(d.dir))
	if err != nil {
		return err
	}
	d.shelf, err = shelf.Open(shelf.Options{
		DB: d.db, Content: d.content, Catalog: d.catalog, Self: d.ledger.Self(), Now: d.now, Log: d.log,
		Traits:    catalog.Traits{Name: d.identity.Name(), OS: runtime.GOOS, Arch: runtime.GOARCH},
		CacheSize: d.config.CacheSize.Of(disk.Total),
		Evict:     func(ctx context.Context, chunks []id.Hash) error { return d.collector.Evict(ctx, chunks) },
	})
	if err != nil {
		return err
	}
	d.depot = depot.New(d.depotOptions())
	d.background("catalog", d.catalog.Run)
	d.background("shelf", d.shelf.Run)
	d.onRoster("gates and revokes", func() {
		d.catalog.Refresh() // revokes are judged again
		d.swarm.Wake()      // and downloads that a gate stopped are tried again
	})
	return nil
}

func (d *daemon) depotOptions() depot.Options {
	return depot.Options{Self: d.ledger.Self(), Roster: d.fleet.View, Catalog: d.catalog, Shelf: d.shelf, Content: d.content, Log: d.log}
}

// NewBlob is a blob to add: Size bytes, to be read from the FIFO at Pipe.
type NewBlob struct {
	catalog.Offer
	Retain time.Duration
	Pipe   string
	Size   int64
}

// Describe takes what a blob keeps of its file.
func (b *NewBlob) Describe(info fs.FileInfo) {
	b.Executable, b.ModTime = info.Mode()&0o111 != 0, info.ModTime().UnixNano()
}

// AddedBlob is the offer as it was made.
type AddedBlob struct {
	catalog.Offer
	Unmatched       []string // targets that name no machine
	NeedsRendezvous bool
}

func (d *daemon) addBlob(ctx context.Context, b NewBlob, progress control.Progress) (AddedBlob, error) {
	pipe, err := os.OpenFile(b.Pipe, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return AddedBlob{}, err
	}
	defer pipe.Close()
	defer context.AfterFunc(ctx, func() { _ = pipe.Close() })()
	_ = os.Remove(b.Pipe) // so that a killed command leaves nothing
	offer, err := d.offerBlob(ctx, &metered{r: pipe, step: control.Step{Label: "adding " + b.Name, Total: b.Size, Bytes: true}, progress: progress}, b)
	added := AddedBlob{Offer: offer, NeedsRendezvous: b.Durable && len(d.config.Rendezvous) == 0}
	for _, target := range b.Targets {
		matches := func(m roster.Member) bool { return roster.Matches(target, m.Name) }
		if !strings.Contains(target, "=") && !slices.ContainsFunc(d.fleet.View().Members(), matches) {
			added.Unmatched = append(added.Unmatched, target)
		}
	}
	return added, err
}

func (d *daemon) offerBlob(ctx context.Context, r io.Reader, b NewBlob) (catalog.Offer, error) {
	if !d.fleet.View().Allows(roster.Blobs, d.ledger.Self()) {
		return b.Offer, errors.New("this machine is gated out of blobs, so no other could fetch this one; to see the gates: longdrawer gate")
	}
	offer, err := d.shelf.Add(ctx, r, b.Offer, b.Retain)
	if errors.Is(err, syscall.ENOSPC) {
		return offer, fmt.Errorf("%w; nothing was added. To give space back: longdrawer gc", err)
	} else if err != nil {
		return offer, err
	}
	return offer, d.ledger.Flush()
}

// metered reads exactly step.Total bytes, and shows its progress.
type metered struct {
	r        io.Reader
	step     control.Step
	progress control.Progress
}

func (m *metered) Read(p []byte) (int, error) {
	if m.step.Done == m.step.Total {
		return 0, io.EOF
	}
	n, err := m.r.Read(p[:min(int64(len(p)), m.step.Total-m.step.Done)])
	m.step.Done += int64(n)
	m.progress(m.step)
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	return n, err
}

func (d *daemon) listBlobs(ctx context.Context, _ None, _ control.Progress) ([]depot.Entry, error) {
	return d.depot.List(ctx), nil
}

// PinnedBlob says whether a blob that was just pinned is all here. Unmounted, it may not be.
type PinnedBlob struct{ Complete bool }

func (d *daemon) pinBlob(ctx context.Context, ref string, progress control.Progress) (PinnedBlob, error) {
	h, err := d.setPin(ref, true)
	if err != nil || !d.online {
		b, _ := d.shelf.ByHash(h)
		return PinnedBlob{d.shelf.Complete(b)}, err
	}
	for hurried := false; d.shelf.Wanted(h); {
		p, started := d.depot.Progress(h)
		switch {
		case p.State == catalog.Complete:
			return PinnedBlob{true}, d.db.Sync()
		case started && !hurried:
			hurried = true
			d.depot.Hurry(h)
		case p.Failures > 0 && p.Reason != "":
			return PinnedBlob{}, fmt.Errorf("%s is pinned but not all here: %s. It is fetched as soon as it can be; to follow that: longdrawer blob ls",
				usertext.Safe(p.Name), p.Reason)
		}
		progress(control.Step{Label: "fetching " + p.Name, Done: p.Here, Total: p.Total, Bytes: true})
		if !bell.Pause(ctx, blobPoll) {
			return PinnedBlob{}, ctx.Err()
		}
	}
	return PinnedBlob{}, errors.New("the blob was revoked or unpinned meanwhile")
}

func (d *daemon) unpinBlob(ctx context.Context, ref string, _ control.Progress) (None, error) {
	if _, err := d.setPin(ref, false); err != nil {
		return None{}, err
	}
	_, err := d.shelf.Tidy(ctx)
	return None{}, err
}

func (d *daemon) setPin(ref string, pinned bool) (id.Hash, error) {
	h, err := d.catalog.Listing().Resolve(ref)
	if err != nil {
		return h, err
	}
	if err := d.shelf.Pin(h, pinned); errors.Is(err, shelf.ErrWithdrawn) {
		return h, fmt.Errorf("%w; to see what is on offer: longdrawer blob ls", err)
	} else if err != nil {
		return h, err
	}
	return h, d.db.Sync()
}

// RevokedBlob names a blob that was revoked, and the other seeders whose offers of the same bytes stand.
type RevokedBlob struct {
	Hash           id.Hash
	StillOfferedBy []string
}

func (d *daemon) revokeBlob(ctx context.Context, ref string, _ control.Progress) (out RevokedBlob, err error) {
	if out.Hash, err = d.catalog.Listing().Resolve(ref); err != nil {
		return out, err
	}
	if err := d.catalog.Revoke(out.Hash); err != nil {
		return out, err
	}
	for _, b := range d.catalog.Listing().Offers(out.Hash) {
		if b.Live(d.now()) && !slices.Contains(out.StillOfferedBy, b.SeederName) {
			out.StillOfferedBy = append(out.StillOfferedBy, b.SeederName)
		}
	}
	if err := d.ledger.Flush(); err != nil {
		return out, err
	}
	_, err = d.shelf.Tidy(ctx)
	return out, err
}
