package history

import (
	"cmp"
	"context"
	"errors"
	"path"
	"slices"
	"strings"

	"longdrawer/store/id"
	"longdrawer/store/kv"
	"longdrawer/store/tree"
)

// query reads one snapshot of the index.
type query struct {
	ctx   context.Context // a query lasts for one call
	tx    *kv.Txn
	tree  *tree.Tree
	dirs  map[id.Dir]story
	paths map[id.Dir]string
}

func newQuery(ctx context.Context, tx *kv.Txn, t *tree.Tree) *query {
	return &query{ctx: ctx, tx: tx, tree: t, dirs: map[id.Dir]story{}, paths: map[id.Dir]string{{}: ""}}
}

func (q *query) rows(prefix []byte, fn func(*row) error) error {
	return q.tx.Scan(prefix, nil, func(_, val []byte) (bool, error) {
		r, err := decodeRow(val)
		if err == nil {
			err = fn(r)
		}
		return true, cmp.Or(err, q.ctx.Err())
	})
}

func (q *query) story(prefix []byte) (s story, err error) {
	err = q.rows(prefix, func(r *row) error {
		s = append(s, r)
		return nil
	})
	return s, err
}

func (q *query) slot(s tree.Slot) (story, error) { return q.story(slotKey(s)) }

func (q *query) dir(d id.Dir) (s story, err error) {
	s, ok := q.dirs[d]
	if !ok {
		s, err = q.story(dirKey(d))
		q.dirs[d] = s
	}
	return s, err
}

// slots calls fn with the story of each slot whose key starts with prefix.
func (q *query) slots(prefix []byte, fn func(story) error) error {
	var s story
	err := q.rows(prefix, func(r *row) (err error) {
		if len(s) > 0 && s[0].Slot != r.Slot {
			err, s = fn(s), nil
		}
		s = append(s, r)
		return err
	})
	if err != nil || len(s) == 0 {
		return err
	}
	return fn(s)
}

// timeline calls fn with the main row of each event, newest first.
func (q *query) timeline(prefix string, fn func(*row) (more bool, err error)) error {
	return q.tx.Scan([]byte(prefix), nil, func(_, key []byte) (bool, error) {
		val, err := q.tx.Get(key)
		if err = cmp.Or(err, q.ctx.Err()); err != nil {
			return false, err
		}
		r, err := decodeRow(val)
		if err != nil {
			return false, err
		}
		return fn(r)
	})
}

func (q *query) purged(v id.Version) (bool, error) {
	return q.tx.Has(append([]byte(purgedVersionPrefix), v[:]...))
}

// dirPath is where a directory is, or else where it last was.
func (q *query) dirPath(d id.Dir) (string, error) {
	if p, ok := q.paths[d]; ok {
		return p, nil
	}
	p, shown := q.tree.DirPath(d)
	if !shown {
		q.paths[d] = "?" // stands if its parent is unknown, and ends a cycle of moves
		s, err := q.dir(d)
		placed := s.placement(present)
		if err != nil || placed == nil {
			return q.paths[d], err
		}
		if p, err = q.slotPath(placed.Slot); err != nil {
			return "", err
		}
	}
	q.paths[d] = p
	return p, nil
}

func (q *query) slotPath(s tree.Slot) (string, error) {
	parent, err := q.dirPath(s.Dir)
	return path.Join(parent, string(s.Name)), err
}

// dirsIn returns the directories that had a slot's name at a time. At present that includes removed ones.
func (q *query) dirsIn(s story, at int64) (dirs []id.Dir, err error) {
	for _, r := range s {
		for _, d := range r.Dirs {
			here, err := q.dirIsAt(d, r.Slot, at)
			if err != nil {
				return nil, err
			}
			if here && !slices.Contains(dirs, d) {
				dirs = append(dirs, d)
			}
		}
	}
	return dirs, nil
}

func (q *query) dirIsAt(d id.Dir, slot tree.Slot, at int64) (bool, error) {
	if at == present { // only the tree knows which moves were skipped
		is, err1 := q.dirPath(d)
		want, err2 := q.slotPath(slot)
		return is == want, errors.Join(err1, err2)
	}
	s, err := q.dir(d)
	placed := s.placement(at)
	return placed != nil && placed.Slot == slot && s.removal(at) == nil, err
}

// place is what a path has led to: several directories may have had each of its names.
type place struct {
	slots []story
	dirs  []id.Dir
}

// resolve follows a path as it was at a time. A name that led nowhere then is taken as it is now, since the directory
// may have been renamed since.
func (q *query) resolve(p string, at int64) (place, error) {
	here := place{dirs: []id.Dir{{}}}
	if p == "" {
		return here, nil
	}
	for name := range strings.SplitSeq(p, "/") {
		var next place
		for _, d := range here.dirs {
			s, err := q.slot(tree.Slot{Dir: d, Name: tree.Text(name)})
			if err != nil {
				return next, err
			}
			if len(s) > 0 {
				next.slots = append(next.slots, s)
			}
		}
		if len(next.slots) == 0 {
			return next, ErrNoHistory
		}
		var err error
		if next.dirs, err = q.dirsIn(slices.Concat(next.slots...), at); err == nil && len(next.dirs) == 0 {
			next.dirs, err = q.dirsIn(slices.Concat(next.slots...), present)
		}
		if err != nil {
			return next, err
		}
		here = next
	}
	return here, nil
}

// walk visits every slot below dirs, as they were arranged at a time, with its path and the directories that had it.
func (q *query) walk(p string, dirs []id.Dir, at int64, visit func(path string, s story, dirs []id.Dir) error) error {
	type pending struct {
		path string
		dir  id.Dir
	}
	var queue []pending
	seen := map[id.Dir]bool{}
	add := func(p string, dirs []id.Dir) {
		for _, d := range dirs {
			if !seen[d] {
				seen[d], queue = true, append(queue, pending{p, d})
			}
		}
	}
	for add(p, dirs); len(queue) > 0; queue = queue[1:] {
		parent := queue[0]
		err := q.slots(append([]byte(slotPrefix), parent.dir[:]...), func(s story) error {
			child := path.Join(parent.path, string(s[0].Slot.Name))
			dirs, err := q.dirsIn(s, at)
			if err != nil {
				return err
			}
			add(child, dirs)
			return visit(child, s, dirs)
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// lineage returns a file's rows in the given slots and under its earlier names, oldest first. The temporary file of an
// editor that saves by renaming is left out.
func (q *query) lineage(slots ...story) (story, error) {
	all := slices.DeleteFunc(slices.Concat(slots...), func(r *row) bool { return len(r.Dirs) > 0 })
	seen := map[id.Version]bool{}
	for _, r := range all {
		seen[r.Version] = true
	}
	for i := 0; i < len(all); i++ {
		r := all[i]
		if !r.renames() || r.Copy || seen[r.From.Version] {
			continue
		}
		source, err := q.slot(r.From.Slot)
		if err != nil {
			return nil, err
		}
		life := source.before(r.From.Version)
		if len(r.Ends) > 0 && life.last(func(e *row) bool { return len(e.Ends) > 0 || e.renames() }) == nil {
			continue
		}
		for _, earlier := range life {
			if !earlier.puts() || !seen[earlier.Version] {
				seen[earlier.Version], all = true, append(all, earlier)
			}
		}
	}
	slices.SortStableFunc(all, func(a, b *row) int { return cmp.Compare(a.Order, b.Order) })
	return all, nil
}

func within(p, dir string) bool { return dir == "" || p == dir || strings.HasPrefix(p, dir+"/") }
