package depot

import (
	"context"
	"encoding/json"
	"io"
	"net/http"
	"time"

	"golang.org/x/sync/errgroup"

	"longdrawer/store/catalog"
	"longdrawer/store/id"
)

const (
	// A listing waits askTime in all for the machines that are fetching to say how much they have.
	askTime   = time.Second
	askAtOnce = 16
	maxMeta   = 1 << 20
)

// States that a listing adds to those that machines report.
const (
	// Seeding is the state of the machine that added the blob.
	Seeding catalog.State = "seeder"
	// Waiting is the state of a machine whose name is a target, and that has not reported.
	Waiting catalog.State = "waiting"
)

// Entry is a blob as `blob ls` shows it.
type Entry struct {
	Name       string    `json:"name"`
	SHA256     id.Hash   `json:"sha256"`
	Size       int64     `json:"size"`
	Here       int64     `json:"here"` // bytes on this machine
	Seeder     string    `json:"seeder"`
	Expires    time.Time `json:"expires,omitzero"`
	Targets    []string  `json:"targets,omitempty"`
	Executable bool      `json:"executable"`
	Durable    bool      `json:"durable"`
	Pinned     bool      `json:"pinned"`
	// Replaced says that a newer blob has the name, so that this one is only under by-hash.
	Replaced bool   `json:"replaced"`
	Machines []Copy `json:"machines"`
}

// Copy is how one machine stands with a blob that it seeded, is a target of, or pinned.
type Copy struct {
	Name   string        `json:"name"`
	ID     id.Machine    `json:"id"`
	State  catalog.State `json:"state"`
	Reason string        `json:"reason,omitempty"`
	// Here is the bytes that it has, if it is complete or has just said.
	Here int64 `json:"here"`
}

// List describes the blobs that can be read here, newest first. It fetches no content.
func (d *Depot) List(ctx context.Context) []Entry {
	var entries []Entry
	for _, b := range d.o.Shelf.Blobs() {
		entries = append(entries, Entry{
			Name: b.Name, SHA256: b.Hash, Size: b.Ref.Size, Here: d.here(b), Seeder: b.SeederName, Expires: b.Expires,
			Targets: b.Targets, Executable: b.Executable, Durable: b.Durable, Pinned: d.o.Shelf.Pinned(b.Hash),
			Replaced: b.Replaced, Machines: d.copies(b),
		})
	}
	ctx, cancel := context.WithTimeout(ctx, askTime)
	defer cancel()
	var asks errgroup.Group
	asks.SetLimit(askAtOnce)
	for _, e := range entries {
		for i := range e.Machines {
			if c := &e.Machines[i]; c.ID == d.o.Self {
				c.Here = e.Here
			} else if c.State == catalog.Fetching && d.o.Network != nil {
				asks.Go(func() error { return d.ask(ctx, e.SHA256, c) })
			}
		}
	}
	_ = asks.Wait() // a machine that does not answer is shown as it last reported
	return entries
}

func (d *Depot) here(b catalog.Blob) int64 {
	d.mu.Lock()
	dl := d.downloads[b.Hash]
	if dl != nil && dl.admitted { // the count is at hand, and spares a walk over a large blob
		defer d.mu.Unlock()
		return dl.progress().Here
	}
	d.mu.Unlock()
	return d.o.Shelf.Here(b)
}

func (d *Depot) copies(b catalog.Blob) []Copy {
	copies, reports := []Copy{}, d.o.Catalog.Reports(b.Hash)
	for _, m := range d.o.Roster().Members() {
		c := Copy{Name: m.Name, ID: m.Machine, State: reports[m.Machine].State, Reason: reports[m.Machine].Reason}
		switch {
		case c.State == catalog.Complete:
			c.Here = b.Ref.Size
		case c.State != catalog.Lazy:
		case m.Machine == b.Seeder:
			c.State, c.Here = Seeding, b.Ref.Size
		case b.Aims(catalog.Traits{Name: m.Name}):
			c.State = Waiting
		default:
			continue
		}
		copies = append(copies, c)
	}
	return copies
}

func (d *Depot) ask(ctx context.Context, h id.Hash, c *Copy) error {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, "/blob/"+h.String()+"/meta", nil)
	if err != nil {
		return err
	}
	resp, err := d.o.Network.Do(ctx, c.ID, req)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	var m meta
	if err := json.NewDecoder(io.LimitReader(resp.Body, maxMeta)).Decode(&m); err != nil {
		return err
	}
	c.Here = min(max(m.Here, 0), m.Ref.Size)
	return nil
}
