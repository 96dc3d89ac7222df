package history

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"longdrawer/store/id"
	"longdrawer/store/tree"
)

// Action is what a Change did.
type Action string

// The actions.
const (
	Created    Action = "created"
	Edited     Action = "edited"
	Renamed    Action = "renamed"
	Deleted    Action = "deleted"
	Attributes Action = "attributes"
)

// Change is one line of the log. Paths go through directories as they are named now.
type Change struct {
	Time    time.Time `json:"time"`
	Machine string    `json:"machine"`
	Action  Action    `json:"action"`
	Path    string    `json:"path"`
	From    string    `json:"from,omitempty"` // the name that it had before
	Dir     bool      `json:"dir,omitempty"`
	// Version names the state that the change saved, if it saved one.
	Version  string `json:"version,omitempty"`
	Size     int64  `json:"size"`
	Purged   bool   `json:"purged,omitempty"`
	Position `json:"-"`
}

// Log returns the changes to a file, through its renames, or to everything in a directory. The newest comes first.
// A limit of 0 means all.
func (h *History) Log(ctx context.Context, path string, limit int) ([]Change, error) {
	changes, err := h.log(ctx, path, limit)
	if !errors.Is(err, ErrNoHistory) {
		return changes, err
	}
	// Until someone touches it, a conflict copy is only one of the versions of the name that it lost.
	conflicts, listErr := h.opts.Tree.Conflicts()
	if i := slices.IndexFunc(conflicts, func(c tree.Conflict) bool { return c.CopyPath == path }); i >= 0 {
		return h.log(ctx, conflicts[i].Path, limit)
	}
	return nil, cmp.Or(listErr, err)
}

func (h *History) log(ctx context.Context, path string, limit int) (changes []Change, err error) {
	err = h.read(ctx, func(q *query) error {
		at, err := q.resolve(path, present)
		if err != nil {
			return err
		}
		add := func(r *row) (bool, error) {
			c, err := q.describe(r)
			if c.Action != "" && (len(at.dirs) == 0 || within(c.Path, path) || c.From != "" && within(c.From, path) || r.about(at.dirs)) {
				changes = append(changes, c)
			}
			return limit == 0 || len(changes) < limit, err
		}
		if len(at.dirs) > 0 {
			return q.timeline(timelinePrefix, add)
		}
		rows, err := q.lineage(at.slots...)
		for i, more := len(rows)-1, true; i >= 0 && more && err == nil; i-- {
			more, err = add(rows[i])
		}
		return err
	})
	return changes, err
}

func (r *row) about(dirs []id.Dir) bool { return len(r.Dirs) > 0 && slices.Contains(dirs, r.Dirs[0]) }

// describe returns a Change with no Action for a row that is not worth a line.
func (q *query) describe(r *row) (c Change, err error) {
	c = Change{Time: r.time(), Machine: r.By, Position: r.Position}
	if len(r.Dirs) > 0 {
		return q.describeDir(c, r)
	}
	from, to := r.From.Slot, r.Slot
	switch {
	case r.puts() && len(r.Ends) > 0:
		c.Action = Edited
	case r.renames():
		c.Action = Renamed
	case r.puts():
		c.Action = Created
	case r.movesOut():
		c.Action, from, to = Renamed, r.Slot, r.To.Slot
	case len(r.Ends) > 0:
		c.Action = Deleted
	default:
		c.Action = Attributes
	}
	if r.puts() {
		c.Version, c.Size = r.Version.Short(), r.File.Content.Size+int64(len(r.File.Target))
		if c.Purged, err = q.purged(r.Version); err != nil {
			return c, err
		}
	}
	return q.locate(c, from, to)
}

func (q *query) describeDir(c Change, r *row) (Change, error) {
	c.Dir = true
	s, err := q.dir(r.Dirs[0])
	if err != nil {
		return c, err
	}
	var from tree.Slot
	switch r.Kind {
	case tree.KindMkdir:
		c.Action = Created
		return q.locate(c, from, r.Slot)
	case tree.KindMoveDir:
		c.Action = Renamed
		if before := s.last(func(e *row) bool { return e.places() && e.Order < r.Order }); before != nil {
			from = before.Slot
		}
		return q.locate(c, from, r.Slot)
	case tree.KindRmdir:
		c.Action = Deleted
	case tree.KindDirAttr:
		c.Action = Attributes
	}
	c.Path, err = q.dirPath(r.Dirs[0])
	return c, err
}

func (q *query) locate(c Change, from, to tree.Slot) (_ Change, err error) {
	if from.Name != "" {
		if c.From, err = q.slotPath(from); err != nil {
			return c, err
		}
	}
	c.Path, err = q.slotPath(to)
	return c, err
}
