package history

import (
	"cmp"
	"slices"
	"time"

	"longdrawer/store/id"
	"longdrawer/store/tree"
)

// runGap is the longest pause within what counts as one deletion, such as an rm -r.
const runGap = int64(10 * time.Second)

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
