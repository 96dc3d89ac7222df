package history

import (
	"context"
	"path"
	"time"

	"longdrawer/store/id"
	"longdrawer/store/tree"
)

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
	if removal.Kind == tree.KindRmdir && len(removal.Dirs) > 0 {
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
