package history

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"longdrawer/store/content"
	"longdrawer/store/id"
	"longdrawer/store/tree"
)

const (
	minVersionPrefix = 4  // how much of a version's name must be typed
	fetchTogether    = 16 // files whose content is fetched at once
)

// Why a restore finds nothing to do.
var (
	ErrNotDeleted = errors.New("nothing is deleted there")
	ErrNotThen    = errors.New("it did not exist at that time")
	ErrNoVersion  = errors.New("no such version")
	ErrPurged     = errors.New("it was purged")
)

// Request says what to restore: with neither At nor Version, whatever was last deleted at or below Path.
type Request struct {
	Path    string
	At      time.Time
	Version string // or the start of one
}

// Restored says what a restore did.
type Restored struct {
	Files, Dirs int
	Unchanged   int // files that were already as asked
	Older       int // files below Path that were deleted earlier, and stay in the trash
	Failed      []Failure
}

// Failure is a path that could not be restored. The others were.
type Failure struct{ Path, Reason string }

type plan struct {
	steps []step
	older int
}

// step is one file or directory to put back.
type step struct {
	path    string
	dir     bool
	version id.Version
	file    tree.File
	removal *row
}

// Restore puts earlier files back as new events. It deletes nothing, and what it overwrites stays in the history.
// fetcher may be nil. progress is called as files are done.
func (h *History) Restore(ctx context.Context, req Request, fetcher content.Fetcher, progress func(done, total int)) (Restored, error) {
	var p plan
	err := h.read(ctx, func(q *query) (err error) {
		p, err = h.plan(q, req)
		return err
	})
	if err != nil {
		return Restored{}, err
	}
	// Parents come first. Where several things had one name, the plan lists the latest first.
	slices.SortStableFunc(p.steps, func(a, b step) int { return cmp.Compare(a.path, b.path) })
	steps := slices.CompactFunc(p.steps, func(a, b step) bool { return a.path == b.path })
	done := Restored{Older: p.older}
	for at := 0; at < len(steps) && ctx.Err() == nil; at += fetchTogether {
		h.applyAll(ctx, steps[at:min(at+fetchTogether, len(steps))], fetcher, &done)
		if progress != nil {
			progress(min(at+fetchTogether, len(steps)), len(steps))
		}
	}
	return done, errors.Join(ctx.Err(), h.opts.Ledger.Flush())
}

func (h *History) plan(q *query, req Request) (p plan, err error) {
	at := present
	if !req.At.IsZero() {
		at = unixNano(req.At)
	}
	where, err := q.resolve(req.Path, at)
	if err != nil {
		return p, err
	}
	switch {
	case req.Version != "":
		p.steps, err = q.planVersion(req.Path, where, req.Version)
	case at != present:
		p.steps, err = q.planAt(req.Path, where, at)
	default:
		if p, err = h.lastDeletion(q, req.Path, where); err == nil && len(p.steps) == 0 {
			err = q.whyNothing(where)
		}
		return p, err
	}
	if err != nil {
		return p, err
	}
	if p.steps, err = q.dropPurged(p.steps); err == nil && len(p.steps) == 0 {
		err = ErrPurged
	}
	return p, err
}

// unixNano does not wrap around for years that nanoseconds cannot count.
func unixNano(t time.Time) int64 { return min(int64(t.Sub(time.Unix(0, 0))), present-1) }

func (q *query) whyNothing(where place) error {
	for _, s := range where.slots {
		var versions []id.Version
		if put, _ := s.deleted(); put != nil {
			versions = append(versions, put.Version)
		}
		for _, d := range where.dirs {
			versions = append(versions, id.Version(d))
		}
		for _, v := range versions {
			if purged, err := q.purged(v); err != nil || purged {
				return cmp.Or(err, ErrPurged)
			}
		}
	}
	return ErrNotDeleted
}

func (q *query) dropPurged(steps []step) (kept []step, err error) {
	for _, s := range steps {
		purged, err := q.purged(s.version)
		if err != nil {
			return nil, err
		}
		if !purged {
			kept = append(kept, s)
		}
	}
	return kept, nil
}

func (q *query) planVersion(path string, where place, prefix string) ([]step, error) {
	if len(prefix) < minVersionPrefix {
		return nil, fmt.Errorf("%w: give at least %d characters of it", ErrNoVersion, minVersionPrefix)
	}
	rows, err := q.lineage(where.slots...)
	if err != nil {
		return nil, err
	}
	var steps []step
	for _, r := range rows {
		again := len(steps) > 0 && steps[0].version == r.Version // two machines may each name one conflict copy
		if r.puts() && !again && strings.HasPrefix(r.Version.String(), strings.ToLower(prefix)) {
			steps = append(steps, step{path: path, version: r.Version, file: rows.file(r, present)})
		}
	}
	if len(steps) > 1 {
		return nil, fmt.Errorf("%w: both %s and %s start like that", ErrNoVersion, steps[0].version, steps[1].version)
	}
	if len(steps) == 0 {
		return nil, ErrNoVersion
	}
	return steps, nil
}

func (q *query) planAt(path string, where place, at int64) (steps []step, err error) {
	visit := func(path string, s story, dirs []id.Dir) error {
		for _, d := range dirs {
			life, err := q.dir(d)
			if err != nil {
				return err
			}
			if life.placement(at) != nil && life.removal(at) == nil {
				steps = append(steps, step{path: path, dir: true, version: id.Version(d), file: tree.File{Meta: life.meta(at)}})
			}
		}
		if put := s.shown(at); put != nil {
			steps = append(steps, step{path: path, version: put.Version, file: s.file(put, at)})
		}
		return nil
	}
	if path != "" {
		if err := visit(path, nil, where.dirs); err != nil {
			return nil, err
		}
	}
	if len(steps) > 0 || path == "" {
		err = q.walk(path, where.dirs, at, visit)
	} else {
		err = q.visitFileAt(where, at, func(s story) error { return visit(path, s, nil) })
	}
	if err == nil && len(steps) == 0 {
		err = ErrNotThen
	}
	return steps, err
}

// visitFileAt prefers what had the name at the time to the file that took the name later.
func (q *query) visitFileAt(where place, at int64, visit func(story) error) error {
	for _, s := range where.slots {
		if s.shown(at) != nil {
			return visit(s)
		}
	}
	rows, err := q.lineage(where.slots...)
	if err != nil {
		return err
	}
	for _, r := range rows { // the rows in which it left its earlier names are not in its lineage
		if r.renames() {
			rows = append(rows, &row{When: r.When, Ends: []id.Version{r.From.Version}})
		}
	}
	return visit(rows)
}
