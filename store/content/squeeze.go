package content

import (
	"errors"
	"slices"
	"sync"
	"time"

	"longdrawer/store/id"
	"longdrawer/store/kv"
)

const (
	// A small file that is saved within rushGap of the last is part of a rush, such as tar's.
	rushGap = 3 * time.Millisecond
	// squeezeDelay gathers files for one transaction. It is short, so that few reach Badger or a peer as they are.
	squeezeDelay = 8 * time.Millisecond
	maxLoose     = 2 << 20
)

// squeezer lets a rush of small files be committed plain, and compresses them on another core. A chunk that it does
// not get to, for a kill or a full disk, only takes more room.
type squeezer struct {
	running sync.Mutex

	mu       sync.Mutex
	lastSave time.Time
	loose    []indexed
	size     int
	timer    *time.Timer // nil while there is nothing to do
}

// accepts is told of each small file, and says whether to leave its compression for later.
func (q *squeezer) accepts(size int) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	rush := time.Since(q.lastSave) < rushGap
	q.lastSave = time.Now()
	return rush && size >= minCompressed && q.size < maxLoose
}

func (s *Store) squeezeLater(h id.Hash, e entry) {
	q := &s.squeezer
	q.mu.Lock()
	defer q.mu.Unlock()
	q.loose, q.size = append(q.loose, indexed{h, e}), q.size+len(e.wire)
	if q.timer == nil {
		q.timer = time.AfterFunc(squeezeDelay, s.squeeze)
	}
}

// squeeze returns once the chunks that were left for later have had their turn.
func (s *Store) squeeze() {
	q := &s.squeezer
	q.running.Lock()
	defer q.running.Unlock()
	q.mu.Lock()
	loose := q.loose
	if q.timer != nil {
		q.timer.Stop()
	}
	q.loose, q.size, q.timer = nil, 0, nil
	q.mu.Unlock()
	if err := s.replaceLoose(loose); err != nil {
		s.log.Debug("some chunks stay uncompressed", "error", err)
	}
}

func (s *Store) replaceLoose(loose []indexed) error {
	s.placing.RLock()
	defer s.placing.RUnlock()
	var tight []encoded
	was := map[id.Hash]entry{}
	for _, c := range loose {
		chunk := encode(c.hash, c.entry.wire[1:])
		defer chunk.payload.end()
		if chunk.codec != codecRaw || chunk.wireSize() > maxInline {
			tight, was[c.hash] = append(tight, chunk), c.entry
		}
	}
	placed, err := s.place(tight)
	if err == nil && slices.ContainsFunc(placed, func(c indexed) bool { return c.entry.packed() }) {
		err = s.packs.sync() // a record is about to be the only copy
	}
	if err != nil {
		return err
	}
	return updateEach(s.db, placed, func(tx *kv.Txn, c indexed) error {
		switch now, err := getEntry(tx, c.hash); {
		case errors.Is(err, ErrMissing):
			return nil
		case err != nil || now.damaged() || !now.same(was[c.hash]):
			return err
		}
		return setEntry(tx, c.hash, c.entry)
	})
}
