package content

import (
	"context"
	"errors"

	"longdrawer/store/id"
)

// Verify reads every chunk from the disk and checks it against its hash. Those that fail become Damaged.
// Progress is in bytes of disk.
func (s *Store) Verify(ctx context.Context, progress func(done, total int64)) (chunks int64, err error) {
	var done, total int64
	if err := s.eachChunk(func(_ id.Hash, e entry) error { total += e.footprint(); return ctx.Err() }); err != nil {
		return 0, err
	}
	err = s.eachChunk(func(h id.Hash, e entry) error {
		if err := s.verify(h); err != nil {
			return err
		}
		chunks++
		done += e.footprint()
		progress(done, max(done, total))
		return ctx.Err()
	})
	return chunks, err
}

// verify reads a chunk for no other purpose than to find out whether it is damaged.
func (s *Store) verify(h id.Hash) error {
	if err := s.WithWire(h, func([]byte) error { return nil }); !errors.Is(err, ErrMissing) {
		return err
	}
	return nil
}
