// Package known remembers where peers were, so that a machine finds them after a restart with no multicast.
package known

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"os"
	"slices"
	"time"

	"longdrawer/store/durable"
	"longdrawer/store/id"
)

// staleness is how far the times on disk may lag. Writing for each contact would keep the disk awake.
const staleness = time.Hour

// Peer is one machine's entry.
type Peer struct {
	Machine id.Machine       `json:"machine"`
	Addrs   []netip.AddrPort `json:"addresses"` // the likeliest first
	Seen    time.Time        `json:"seen,omitzero"`
}

// Table is the file of remembered peers. It is for one goroutine.
type Table struct {
	path  string
	peers []Peer
}

// Open reads the file. The table is usable even with an error, since the file holds only hints.
func Open(path string) (*Table, error) {
	t := &Table{path: path}
	raw, err := os.ReadFile(path)
	if err == nil {
		err = json.Unmarshal(raw, &t.peers)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return &Table{path: path}, fmt.Errorf("%s: %w", path, err)
	}
	return t, nil
}

// Peers is what the file holds.
func (t *Table) Peers() []Peer { return t.peers }

// Update saves peers if an address has changed or a time is well out of date.
func (t *Table) Update(peers []Peer) error { return t.save(peers, staleness) }

// Save saves peers if anything has changed.
func (t *Table) Save(peers []Peer) error { return t.save(peers, 0) }

func (t *Table) save(peers []Peer, tolerance time.Duration) error {
	alike := func(a, b Peer) bool {
		return a.Machine == b.Machine && slices.Equal(a.Addrs, b.Addrs) && a.Seen.Sub(b.Seen).Abs() <= tolerance
	}
	if slices.EqualFunc(t.peers, peers, alike) {
		return nil
	}
	raw, err := json.Marshal(peers)
	if err != nil {
		return err
	}
	if err := durable.WriteFile(t.path, raw); err != nil {
		return err
	}
	t.peers = peers
	return nil
}
