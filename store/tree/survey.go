package tree

import (
	"context"
	"path"

	"longdrawer/store/id"
	"longdrawer/store/kv"
)

// Both surveys read a snapshot without the lock, so that looking over a large drawer holds up no program.

// Search returns the paths of up to limit entries whose names match, in no particular order.
func (t *Tree) Search(ctx context.Context, match func(name string) bool, limit int) (paths []string, err error) {
	var found []place
	err = t.opts.DB.View(func(tx *kv.Txn) error {
		return tx.Scan(t.entries.prefix(), nil, func(key, _ []byte) (bool, error) {
			var at place
			if codePlaceKey(&coder{buf: key[2:], reading: true}, &at); match(at.Name) {
				found = append(found, at)
			}
			return len(found) < limit, ctx.Err()
		})
	})
	if err != nil {
		return nil, err
	}
	err = t.view(func() error {
		for _, at := range found {
			if t.entries.get(at) != nil {
				paths = append(paths, t.pathOf(at))
			}
		}
		return nil
	})
	return paths, err
}

// Need is an event that a machine must hold to have a directory's files as they are now.
type Need struct {
	Dir    string
	Author id.Machine
	N      uint64 // 0 for a save that has no event yet
}

// Needs returns, for each directory and author, the last event that wrote one of the directory's own files, if
// wanted says that it is of interest.
func (t *Tree) Needs(ctx context.Context, wanted func(author id.Machine, n uint64) bool) (needs []Need, err error) {
	type source struct {
		dir    id.Dir
		author id.Machine
	}
	last := map[source]uint64{}
	err = t.opts.DB.View(func(tx *kv.Txn) error {
		return guarded(func() error {
			return tx.Scan(t.slots.prefix(), nil, func(key, raw []byte) (bool, error) {
				for _, v := range t.slots.decode(key, raw).Versions {
					if from := (source{id.Dir(key[2:]), v.Author}); v.Hidden == inView && v.N > last[from] {
						last[from] = v.N
					}
				}
				return true, ctx.Err()
			})
		})
	})
	if err != nil {
		return nil, err
	}
	for from, n := range last {
		if !wanted(from.author, n) {
			continue
		}
		if dir, ok := t.DirPath(from.dir); ok {
			needs = append(needs, Need{dir, from.author, n})
		}
	}
	err = t.view(func() error {
		t.owed.all(func(at place, _ *only) {
			elems := t.elems(at)
			needs = append(needs, Need{Dir: path.Join(elems[:len(elems)-1]...)})
		})
		return nil
	})
	return needs, err
}
