package vault

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"slices"

	"longdrawer/store/content"
	"longdrawer/store/id"
	"longdrawer/store/ledger"
	"longdrawer/sync/medium"
)

const (
	// Neighbouring chunks are read with one request of up to readSize, across gaps of up to readGap.
	readSize = 4 << 20
	readGap  = 64 << 10
)

// ReadSegments hands take the runs that overlap a span, in order. A run is read once a pass, and one that cannot be is
// left out.
func (v *Vault) ReadSegments(ctx context.Context, span ledger.Span, take func([][]byte) error) error {
	type found struct {
		run
		pack packID
	}
	var runs []found
	for name, p := range v.packs {
		for _, r := range p.runs {
			if r.overlaps(span) {
				runs = append(runs, found{r, name})
			}
		}
	}
	slices.SortFunc(runs, func(a, b found) int { return cmp.Compare(a.first, b.first) })
	for _, r := range runs {
		at := place{r.pack, r.extent}
		if _, read := v.runsRead[at]; read {
			continue
		}
		v.runsRead[at] = struct{}{}
		items, err := v.readItems(ctx, []place{at})
		if err != nil {
			return err
		}
		segments, err := parseRun(items[0])
		if err == nil {
			err = take(segments)
		}
		if errors.Is(err, errUnreadable) || errors.Is(err, ledger.ErrBadSegment) {
			v.markDamaged(r.pack)
		} else if err != nil && !errors.Is(err, ledger.ErrTooEarly) {
			return err
		}
	}
	return nil
}

// wanted is a chunk, and the places that have yet to be tried for it.
type wanted struct {
	hash   id.Hash
	places []place
}

// ReadChunks hands take those of the chunks that the medium can supply, verified, by ranged reads.
func (v *Vault) ReadChunks(ctx context.Context, hashes []id.Hash, take func([]content.Delivery) error) error {
	var wants []wanted
	for _, hash := range hashes {
		places, err := v.index.places(hash)
		if err != nil {
			return err
		}
		wants = append(wants, wanted{hash, slices.DeleteFunc(places, func(at place) bool { return !v.pack(at.pack).present })})
	}
	for {
		wants = slices.DeleteFunc(wants, func(w wanted) bool { return len(w.places) == 0 })
		if len(wants) == 0 {
			return nil
		}
		slices.SortFunc(wants, func(a, b wanted) int { return a.places[0].compare(b.places[0]) })
		wants = slices.CompactFunc(wants, func(a, b wanted) bool { return a.hash == b.hash })
		for rest := wants; len(rest) > 0; {
			n := neighbours(rest)
			if err := v.readNeighbours(ctx, rest[:n], take); err != nil {
				return err
			}
			rest = rest[n:]
		}
	}
}

func (p place) compare(o place) int {
	return cmp.Or(bytes.Compare(p.pack[:], o.pack[:]), cmp.Compare(p.offset, o.offset))
}

// neighbours says how many of the first wants one request should read.
func neighbours(wants []wanted) int {
	first := wants[0].places[0]
	for n := 1; n < len(wants); n++ {
		previous, next := wants[n-1].places[0], wants[n].places[0]
		if next.pack != first.pack || next.offset-previous.end() > readGap || next.end()-first.offset > readSize {
			return n
		}
	}
	return len(wants)
}

// readNeighbours leaves each want with the places still worth trying: none, if it was delivered.
func (v *Vault) readNeighbours(ctx context.Context, wants []wanted, take func([]content.Delivery) error) error {
	places := make([]place, len(wants))
	for i, w := range wants {
		places[i] = w.places[0]
	}
	items, err := v.readItems(ctx, places)
	if err != nil {
		return err
	}
	var deliveries []content.Delivery
	for i, wire := range items {
		w := &wants[i]
		w.places = w.places[1:]
		if wire == nil {
			continue
		} else if content.CheckWire(w.hash, wire) != nil {
			v.markDamaged(places[i].pack)
			continue
		}
		deliveries, w.places = append(deliveries, content.Delivery{Hash: w.hash, Wire: wire}), nil
	}
	return take(deliveries)
}

// readItems reads places in one pack, in order, with one request. An item that cannot be had is nil.
func (v *Vault) readItems(ctx context.Context, places []place) ([][]byte, error) {
	items := make([][]byte, len(places))
	first, p := places[0], v.pack(places[0].pack)
	if !p.present {
		return items, nil
	}
	path := objectPath(rootOf(v.opts.Fleet.ID()), p.Folder, packsDir, first.pack.String())
	raw, err := v.opts.Medium.Read(ctx, path, first.offset, places[len(places)-1].end()-first.offset)
	if errors.Is(err, medium.ErrIncomplete) {
		v.Audit()
		return items, nil
	} else if err != nil {
		return nil, err
	}
	aead := p.cipher()
	for i, at := range places {
		if items[i], err = openItem(aead, at.offset, raw[at.offset-first.offset:][:at.size]); err != nil {
			v.markDamaged(at.pack)
		}
	}
	return items, nil
}

func (v *Vault) markDamaged(name packID) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if p := v.packs[name]; p != nil {
		p.damaged = true
	}
}
