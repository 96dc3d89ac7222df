package content

import (
	"context"
	"errors"
	"io/fs"
	"os"

	"longdrawer/store/id"
	"longdrawer/store/kv"
	"longdrawer/store/volume"
)

// free gives back the disk of the records in these packs that the index no longer has. It punches holes and copies
// nothing, so it needs no free space and costs only what it frees.
func (s *Store) free(ctx context.Context, numbers []uint32, overwrite bool) error {
	s.cache.drop()
	s.placing.Lock()
	end := place(s.packs.end.Load()) // every record before it is indexed, or never will be
	s.placing.Unlock()
	// Were the hole to outlast a power cut and the deletion not, a writer would trust a chunk that is gone.
	if err := s.db.Sync(); err != nil {
		return err
	}
	for _, pack := range numbers {
		if pack > end.pack() {
			break
		}
		if err := errors.Join(ctx.Err(), s.freePack(pack, end, overwrite)); err != nil {
			return err
		}
	}
	if overwrite {
		if err := s.db.Scrub(); err != nil {
			return err
		}
	}
	return volume.Sync(s.packs.dir) // some filesystems count blocks as free only once that is in their journal
}

func (s *Store) freePack(pack uint32, end place, overwrite bool) error {
	f, err := os.OpenFile(s.packs.path(pack), os.O_RDWR, 0)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	defer f.Close()
	info, err := f.Stat()
	if err != nil {
		return err
	}
	size := info.Size()
	if pack == end.pack() {
		size = end.offset()
	}
	gaps, err := s.gaps(pack, size)
	if err != nil {
		return err
	}
	if overwrite {
		if err := overwriteGaps(f, gaps); err != nil {
			return err
		}
	}
	if pack < end.pack() && (size == 0 || len(gaps) == 1 && gaps[0] == extent{0, size}) {
		return os.Remove(f.Name())
	}
	return eachData(f, gaps, func(dead extent) error {
		if err := volume.Punch(f, dead.start, dead.end-dead.start); !errors.Is(err, errors.ErrUnsupported) {
			return err
		}
		return nil // the space comes back when the whole pack is dead
	})
}

// gaps returns what lies between the indexed records of a pack.
func (s *Store) gaps(pack uint32, size int64) (gaps []extent, err error) {
	var pos int64
	err = s.db.View(func(tx *kv.Txn) error {
		return scanRecords(tx, placeAt(pack, 0), func(_ id.Hash, rec record) (bool, error) {
			if rec.at.pack() != pack || rec.at.offset() >= size {
				return false, nil
			}
			if rec.at.offset() > pos {
				gaps = append(gaps, extent{pos, rec.at.offset()})
			}
			pos = rec.at.offset() + rec.footprint()
			return true, nil
		})
	})
	if pos < size {
		gaps = append(gaps, extent{pos, size})
	}
	return gaps, err
}

func overwriteGaps(f *os.File, gaps []extent) error {
	err := eachData(f, gaps, func(dead extent) error {
		for off := dead.start; off < dead.end; off += MaxChunk {
			if _, err := f.WriteAt(zeros[:min(MaxChunk, dead.end-off)], off); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	return volume.SyncData(f)
}

// eachData visits the parts of the gaps that are not holes yet.
func eachData(f *os.File, gaps []extent, fn func(extent) error) error {
	for _, gap := range gaps {
		for pos := gap.start; pos < gap.end; {
			start, end, err := volume.NextData(f, pos)
			if err != nil {
				return err
			}
			if start >= gap.end {
				break
			}
			if err := fn(extent{start, min(end, gap.end)}); err != nil {
				return err
			}
			pos = end
		}
	}
	return nil
}
