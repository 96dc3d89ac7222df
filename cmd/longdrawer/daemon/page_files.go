package daemon

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"
	"time"

	"longdrawer/cmd/longdrawer/ui"
	"longdrawer/store/tree"
)

func (s pageSource) Files(ctx context.Context, q ui.Query) (ui.Matrix, error) {
	paths, wanted, err := s.find(ctx, q)
	if err != nil {
		return ui.Matrix{}, fmt.Errorf("%s: %w", q.Folder, err)
	}
	c := s.newCensus(ctx)
	c.noHistory = q.NoHistory
	rows, err := s.liveRows(ctx, c, paths)
	if err != nil {
		return ui.Matrix{}, err
	}
	if !q.NoHistory {
		trash, err := s.history.Trash(ctx)
		if err != nil {
			return ui.Matrix{}, err
		}
		for _, t := range trash {
			if wanted(t.Path) {
				rows = append(rows, ui.Row{Path: ui.Path(t.Path), Dir: t.Dir, Size: t.Size, Time: t.Time, Deleted: true, Cells: c.ofDeleted(t.Position)})
			}
		}
	}
	slices.SortStableFunc(rows, func(a, b ui.Row) int { return cmp.Compare(a.Path, b.Path) })
	return ui.Matrix{Machines: c.names, Rows: first(rows, q.Limit), More: len(rows) > q.Limit}, nil
}

// find returns the query's live paths, with one to spare, and the test that they pass.
func (s pageSource) find(ctx context.Context, q ui.Query) (paths []string, wanted func(string) bool, err error) {
	if q.Search != "" {
		text := strings.ToLower(path.Base(q.Search)) // a pasted path finds its file
		wanted = func(at string) bool { return strings.Contains(strings.ToLower(path.Base(at)), text) }
		paths, err = s.tree.Search(ctx, wanted, q.Limit+1)
		return paths, wanted, err
	}
	folder, err := s.tree.Resolve(q.Folder)
	if err != nil {
		return nil, nil, err
	}
	entries, err := s.tree.List(folder.Ino, q.After, q.Limit+1)
	for _, e := range entries {
		paths = append(paths, path.Join(q.Folder, e.Name))
	}
	return paths, func(at string) bool { return parent(at) == q.Folder && path.Base(at) > q.After }, err
}

func (s pageSource) liveRows(ctx context.Context, c *census, paths []string) (rows []ui.Row, err error) {
	conflicts, err := s.tree.Conflicts()
	if err != nil {
		return nil, err
	}
	inConflict := map[string]bool{}
	for _, conflict := range conflicts {
		inConflict[conflict.Path], inConflict[conflict.CopyPath] = true, true
	}
	for _, at := range paths {
		node, err := s.tree.Resolve(at)
		row := ui.Row{Path: ui.Path(at), Dir: node.IsDir(), Size: node.Size(), Time: time.Unix(0, node.Mtime), Conflict: inConflict[at]}
		if err == nil {
			row.Cells, err = c.of(ctx, at, node)
		}
		switch {
		case err == nil:
			rows = append(rows, row)
		case !errors.Is(err, tree.ErrNotExist) && !errors.Is(err, tree.ErrStale): // those have gone since they were listed
			return nil, err
		}
	}
	return rows, nil
}
