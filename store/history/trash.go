package history

import (
	"cmp"
	"context"
	"path"
	"slices"
	"time"

	"longdrawer/store/id"
	"longdrawer/store/tree"
)

// runGap is the longest pause within what counts as one deletion, such as an rm -r.
const runGap = int64(10 * time.Second)

// Trashed is a deleted file, or a deleted directory with all that was deleted from it.
type Trashed struct {
	Path     string    `json:"path"`
	Dir      bool      `json:"dir,omitempty"`
	Files    int       `json:"files"`
	Size     int64     `json:"size"`
	Machine  string    `json:"machine"`
	Time     time.Time `json:"time"`
	Position `json:"-"`
}

// Trash lists what was deleted within Keep and is neither back nor purged, newest first.
func (h *History) Trash(ctx context.Context) (list []Trashed, err error) {
	now := h.opts.Now()
	err = h.read(ctx, func(q *query) error {
		bin := bin{History: h, query: q, items: map[string]int{}, seen: map[string]bool{}}
		err := q.timeline(removalPrefix, func(r *row) (bool, error) {
			if now.Sub(r.time()) > h.opts.Keep {
				return true, nil
			}
			return true, bin.add(r)
		})
		list = bin.list
		return err
	})
	return list, err
}

// bin gathers removals under the topmost path that is gone.
type bin struct {
	*History
	query *query
	list  []Trashed
	items map[string]int // path: index in list
	seen  map[string]bool
}

func (b *bin) add(removal *row) error {
	p, put, ok, err := b.inspect(removal)
	if err != nil || !ok || b.seen[p] || b.exists(p) {
		return err
	}
	b.seen[p] = true
	top := b.topmostGone(p)
	i, ok := b.items[top]
	if !ok {
		i, b.items[top] = len(b.list), len(b.list)
		b.list = append(b.list, Trashed{Path: top, Dir: top != p || put == nil, Machine: removal.By, Time: removal.time(), Position: removal.Position})
	}
	if put != nil {
		b.list[i].Files++
		b.list[i].Size += put.File.Content.Size
	}
	return nil
}

// inspect says whether what a removal took can still be restored. put is nil for a directory.
func (b *bin) inspect(removal *row) (p string, put *row, ok bool, err error) {
	q := b.query
	var version id.Version
	if removal.Kind == tree.KindRmdir {
		version = id.Version(removal.Dirs[0]) // a purge names directories among its versions
		p, err = q.dirPath(removal.Dirs[0])
	} else {
		var s story
		if s, err = q.slot(removal.Slot); err != nil {
			return "", nil, false, err
		}
		if put, _ = s.deleted(); put == nil {
			return "", nil, false, nil
		}
		version = put.Version
		p, err = q.slotPath(removal.Slot)
	}
	if err != nil {
		return "", nil, false, err
	}
	purged, err := q.purged(version)
	return p, put, !purged, err
}

func (b *bin) topmostGone(p string) string {
	for parent := path.Dir(p); parent != "."; parent = path.Dir(p) {
		if _, listed := b.items[parent]; !listed && b.exists(parent) {
			break
		}
		p = parent
	}
	return p
}

// lastDeletion plans the return of the most recent run of removals at or below a path.
func (h *History) lastDeletion(q *query, p string, at place) (plan, error) {
	var gone []step
	var writes []*row
	visit := func(p string, s story, dirs []id.Dir) error {
		if r := s.last((*row).puts); r != nil {
			writes = append(writes, r)
		}
		steps, err := q.removals(p, s, dirs)
		if len(steps) > 0 && !h.exists(p) {
			gone = append(gone, steps...)
		}
		return err
	}
	for _, s := range at.slots {
		dirs, err := q.dirsIn(s, present)
		if err := cmp.Or(err, visit(p, s, dirs)); err != nil {
			return plan{}, err
		}
	}
	if err := q.walk(p, at.dirs, present, visit); err != nil {
		return plan{}, err
	}
	slices.SortStableFunc(gone, func(a, b step) int { return cmp.Compare(b.removal.Order, a.removal.Order) })
	return lastRun(p, gone, writes), nil
}

// removals returns a step for each deleted thing that last had a slot's name, unless it was purged.
func (q *query) removals(p string, s story, dirs []id.Dir) (steps []step, err error) {
	if put, removal := s.deleted(); put != nil {
		steps = append(steps, step{path: p, version: put.Version, file: s.file(put, present), removal: removal})
	}
	for _, d := range dirs {
		life, err := q.dir(d)
		if err != nil {
			return nil, err
		}
		if removal := life.removal(present); removal != nil {
			steps = append(steps, step{path: p, dir: true, version: id.Version(d), file: tree.File{Meta: life.meta(present)}, removal: removal})
		}
	}
	return q.dropPurged(steps)
}

// lastRun takes removals, newest first, until a pause or a write by the machine that was removing.
func lastRun(root string, gone []step, writes []*row) (p plan) {
	if len(gone) == 0 {
		return p
	}
	last := gone[0].removal
	if gone[0].path == root && !gone[0].dir {
		return plan{steps: gone[:1]}
	}
	var lastWrite *row
	for _, w := range writes {
		if w.By == last.By && w.Order < last.Order && (lastWrite == nil || w.Order > lastWrite.Order) {
			lastWrite = w
		}
	}
	n := 1
	for n < len(gone) && gone[n-1].removal.When-gone[n].removal.When <= runGap &&
		(lastWrite == nil || gone[n].removal.Order > lastWrite.Order) {
		n++
	}
	p.steps = gone[:n]
	for _, s := range gone[n:] {
		if !s.dir {
			p.older++
		}
	}
	return p
}
