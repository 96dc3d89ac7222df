package history

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"path"
	"slices"

	"longdrawer/store/id"
	"longdrawer/store/kv"
	"longdrawer/store/ledger"
	"longdrawer/store/tree"
)

const (
	kindPurge  = "purge"
	purgeBatch = 1000 // versions in one event
	listPage   = 1000
)

// ErrPurgeRoot refuses to purge everything with one word.
var ErrPurgeRoot = errors.New("that is the whole drawer; name a file or a folder in it")

// purge is the body of a purge event. It names versions, not content, so that a copy elsewhere is not affected.
type purge struct {
	Versions []id.Version `json:"versions"`
}

// Purged is the extent of a purge.
type Purged struct {
	Versions int
	Size     int64 // of those versions together, before any sharing
}

func (h *History) recordPurge(tx *kv.Txn, e ledger.Entry) error {
	var p purge
	if json.Unmarshal(e.Body, &p) != nil || len(p.Versions) > purgeBatch {
		return nil //nolint:nilerr // every machine ignores it
	}
	for _, v := range p.Versions {
		if err := tx.Set(append([]byte(purgedVersionPrefix), v[:]...), []byte{1}); err != nil {
			return err
		}
	}
	tx.OnCommit(h.purgeHeard.Ring)
	sum := id.Sum(fmt.Appendf(nil, "%d %s", e.Clock, e.Body))
	return tx.Set(append([]byte(purgeEventPrefix), sum[:]...), []byte{1})
}

// PurgeHeard returns a channel that is closed when Purges next grows.
func (h *History) PurgeHeard() <-chan struct{} { return h.purgeHeard.Wait() }

// Purges counts the purge events so far. When it changes, content has to leave the disk.
func (h *History) Purges() (count uint64, err error) {
	if err := h.purges.CatchUp(); err != nil {
		return 0, err
	}
	err = h.opts.DB.View(func(tx *kv.Txn) error {
		return tx.Scan([]byte(purgeEventPrefix), nil, func(_, _ []byte) (bool, error) {
			count++
			return true, nil
		})
	})
	return count, err
}

// PreviewPurge says how much Purge would destroy.
func (h *History) PreviewPurge(ctx context.Context, path string) (Purged, error) {
	paths, err := h.withCopies(path)
	if err != nil {
		return Purged{}, err
	}
	d, err := h.condemn(ctx, paths)
	if err == nil && len(d.versions) == 0 && !h.exists(path) {
		err = ErrNoHistory
	}
	return d.Purged, err
}

// Purge deletes a file or a directory, and tells every machine to keep none of its versions. The collector does the rest.
func (h *History) Purge(ctx context.Context, path string) (Purged, error) {
	if _, err := h.PreviewPurge(ctx, path); err != nil {
		return Purged{}, err
	}
	paths, err := h.withCopies(path)
	for _, p := range paths {
		err = errors.Join(err, h.deleteAll(p))
	}
	if err != nil {
		return Purged{}, err
	}
	d, err := h.condemn(ctx, paths)
	if err != nil {
		return Purged{}, err
	}
	versions := slices.SortedFunc(maps.Keys(d.versions), func(a, b id.Version) int { return slices.Compare(a[:], b[:]) })
	// An ignored file has no versions, but the event still makes the collector scrub the disk.
	for first := true; first || len(versions) > 0; first = false {
		n := min(len(versions), purgeBatch)
		if err := h.appendPurge(versions[:n]); err != nil {
			return Purged{}, fmt.Errorf("record the purge: %w", err)
		}
		versions = versions[n:]
	}
	return d.Purged, errors.Join(h.opts.Ledger.Flush(), h.purges.CatchUp())
}

func (h *History) appendPurge(versions []id.Version) error {
	body, err := json.Marshal(purge{Versions: versions})
	if err != nil {
		return err
	}
	return h.opts.DB.Update(func(tx *kv.Txn) error {
		_, err := h.opts.Ledger.Append(tx, kindPurge, body)
		return err
	})
}

// withCopies lists a path after its conflict copies, which are versions of it too.
func (h *History) withCopies(p string) (paths []string, err error) {
	if p == "" {
		return nil, ErrPurgeRoot
	}
	conflicts, err := h.opts.Tree.Conflicts()
	for _, c := range conflicts {
		if c.Path == p {
			paths = append(paths, c.CopyPath)
		}
	}
	return append(paths, p), err
}

func (h *History) deleteAll(p string) error {
	node, err := h.opts.Tree.Resolve(p)
	if errors.Is(err, tree.ErrNotExist) || errors.Is(err, tree.ErrNotDir) {
		return nil
	}
	for more := node.IsDir(); more && err == nil; {
		var children []tree.Entry
		children, err = h.opts.Tree.List(node.Ino, "", listPage)
		for _, child := range children {
			err = errors.Join(err, h.deleteAll(path.Join(p, child.Name)))
		}
		more = len(children) > 0
	}
	if err != nil {
		return err
	}
	return h.opts.Tree.Delete(p)
}

// doomed is the versions and directories that a purge names.
type doomed struct {
	Purged
	query    *query
	versions map[id.Version]bool
}

func (h *History) condemn(ctx context.Context, paths []string) (*doomed, error) {
	d := &doomed{versions: map[id.Version]bool{}}
	return d, h.read(ctx, func(q *query) error {
		d.query = q
		for _, p := range paths {
			where, err := q.resolve(p, present)
			if err == nil {
				err = errors.Join(d.addSlot(p, slices.Concat(where.slots...), where.dirs), q.walk(p, where.dirs, present, d.addSlot))
			}
			if err != nil && !errors.Is(err, ErrNoHistory) {
				return err
			}
		}
		return nil
	})
}

func (d *doomed) addSlot(_ string, s story, dirs []id.Dir) error {
	for _, dir := range dirs {
		d.versions[id.Version(dir)] = true // so that the trash does not show its name
	}
	rows, err := d.query.lineage(s)
	for _, r := range rows {
		if r.puts() {
			d.add(r)
		}
	}
	for _, r := range rows {
		if r.movesOut() {
			err = errors.Join(err, d.addRenamed(r.To))
		}
		if r.renames() {
			d.versions[r.From.Version] = true
		}
	}
	return err
}

func (d *doomed) add(put *row) {
	if !d.versions[put.Version] {
		d.versions[put.Version] = true
		d.Versions++
		d.Size += put.File.Content.Size
	}
}

// addRenamed follows a version that was renamed away, as to an editor's backup, unless it still has a name.
func (d *doomed) addRenamed(to tree.Placed) error {
	for seen := map[id.Version]bool{}; to.Name != "" && !seen[to.Version]; {
		seen[to.Version] = true
		s, err := d.query.slot(to.Slot)
		end := s.ends(present)[to.Version]
		if err != nil || end == nil {
			return err
		}
		d.versions[to.Version] = true
		if end.Moved != to.Version {
			break
		}
		to = end.To
	}
	return nil
}
