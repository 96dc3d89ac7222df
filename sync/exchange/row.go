package exchange

import (
	"encoding/binary"
	"maps"
	"time"

	"longdrawer/store/id"
)

// tag is the first eight bytes of a machine's id. It keeps a row for 200 machines at 2 KiB.
type tag uint64

func tagOf(m id.Machine) tag { return tag(binary.BigEndian.Uint64(m[:])) }

// vector counts events by author. It is never changed once it is in a row.
type vector map[tag]uint64

func vectorOf(counts map[id.Machine]uint64) vector {
	v := make(vector, len(counts))
	for m, n := range counts {
		if n > 0 {
			v[tagOf(m)] = n
		}
	}
	return v
}

// row is what one machine last said of itself.
type row struct {
	pulse
	written uint64 // events that it has made, sealed or not
	lowDisk bool
	whole   vector // events that it holds durably, with their content
}

// pulse says when a row was last known to be current.
type pulse struct {
	holder tag
	stamp  uint64        // rises with each change of the row
	heard  time.Time     // by our clock
	skew   time.Duration // the holder's clock less ours
}

func (r row) saysSame(o row) bool {
	return r.written == o.written && r.lowDisk == o.lowDisk && maps.Equal(r.whole, o.whole)
}
