package content

import (
	"errors"
	"fmt"
	"syscall"
	"time"

	"longdrawer/store/volume"
)

// reserve is the free space that content never takes beyond the database's Room, so that deletions can be recorded.
const reserve = 8 << 20

// A disk with ample room is not measured for every write, but once in ampleFor.
const ample, ampleFor = 1 << 30, 10 * time.Millisecond

// Space describes the disk that holds the store, in bytes.
type Space struct {
	Total int64
	// Free is what content may still take.
	Free int64
	// MinFree is where replication should pause.
	MinFree int64
}

// Low reports that fetching in the background should pause. Local writes and reads go on until Free is 0.
func (s Space) Low() bool { return s.Free < s.MinFree }

// Fits reports whether size more bytes would leave MinFree.
func (s Space) Fits(size int64) bool { return s.Free-size >= s.MinFree }

// Space measures the disk. A disk that cannot be measured has no room.
func (s *Store) Space() Space {
	disk, _ := volume.Measure(s.packs.dir)
	space := Space{Total: disk.Total, Free: max(disk.Free-s.db.Room()-reserve, 0), MinFree: s.minFree}
	if space.MinFree == 0 {
		space.MinFree = min(disk.Total/10, 10<<30)
	}
	return space
}

// Written counts the bytes stored since Open.
func (s *Store) Written() int64 { return s.written.Load() }

// RanLow returns a channel that is closed when a write next leaves the disk Low.
func (s *Store) RanLow() <-chan struct{} { return s.low.Wait() }

// OnShort sets the function that a write calls, and waits for, before it gives up with ErrNoSpace.
func (s *Store) OnShort(reclaim func(wanted int64)) { s.reclaim.Store(&reclaim) }

// admit reports ErrNoSpace unless size bytes fit, or can be made to.
func (s *Store) admit(size int64) error {
	if size < ample/16 && time.Since(s.opened) < time.Duration(s.ampleUntil.Load()) {
		return nil
	}
	space := s.Space()
	if space.Fits(ample) {
		s.ampleUntil.Store(int64(time.Since(s.opened) + ampleFor))
	}
	if !space.Fits(size) {
		s.low.Ring()
	}
	if space.Free >= size {
		return nil
	}
	if reclaim := s.reclaim.Load(); reclaim != nil {
		if (*reclaim)(size); s.Space().Free >= size {
			return nil
		}
	}
	return ErrNoSpace
}

// spaceError makes the system's word for a full disk ours.
func spaceError(err error) error {
	if errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) {
		return fmt.Errorf("%w (%w)", ErrNoSpace, err)
	}
	return err
}
