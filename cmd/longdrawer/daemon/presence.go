package daemon

import (
	"context"
	"errors"
	"fmt"
	"path"
	"slices"
	"sync"

	"longdrawer/cmd/longdrawer/control"
	"longdrawer/cmd/longdrawer/status"
	"longdrawer/store/history"
	"longdrawer/store/id"
	"longdrawer/store/tree"
	"longdrawer/sync/exchange"
)

// pastLooked is how many of a file's changes are searched for a version that a machine does hold.
const pastLooked = 50

// Holders says which machines hold a file or folder as it is now.
var Holders = newCall("holders", anyTime, (*daemon).holders)

// census answers for many paths from one reading of what the machines have confirmed. Machine 0 is this one.
type census struct {
	d     *daemon
	names []string
	said  []exchange.Confirmation // from machine 1 on
	whole map[id.Machine]uint64   // of this machine
	// noHistory keeps the answers quick while the history is being indexed: an earlier version then shows as missing.
	noHistory bool
	// lacking gives, by folder, the machines that lack some file in it or below it.
	lacking func() (map[string][]bool, error)
}

func (d *daemon) newCensus(ctx context.Context) *census {
	c := &census{d: d, names: []string{d.identity.Name()}, whole: d.tree.Progress().Whole}
	for _, m := range d.others() {
		said, _ := d.exchange.Confirmed(m.Machine)
		c.names, c.said = append(c.names, m.Name), append(c.said, said)
	}
	c.lacking = sync.OnceValues(func() (map[string][]bool, error) { return c.survey(ctx) })
	return c
}

func (c *census) holds(machine int, author id.Machine, n uint64) bool {
	if machine == 0 {
		return n == 0 || author == c.d.ledger.Self() || c.whole[author] >= n
	}
	return n != 0 && c.said[machine-1].Holds(author, n)
}

func (c *census) each(presence func(machine int) status.Presence) []status.Presence {
	cells := make([]status.Presence, len(c.names))
	for i := range cells {
		cells[i] = presence(i)
	}
	return cells
}

func liveIf(held bool) status.Presence {
	if held {
		return status.Live
	}
	return status.Missing
}

// of describes the node that is at a path.
func (c *census) of(ctx context.Context, at string, node tree.Node) ([]status.Presence, error) {
	if node.IsDir() {
		return c.ofFolder(at, node)
	}
	origin, err := c.d.tree.Origin(at)
	if err != nil {
		return nil, err
	}
	if c.d.drawer != nil && c.d.drawer.Dirty(node.Ino) && (!origin.Local || origin.Unsent) {
		origin = tree.Origin{Local: true, Unsent: true}
	}
	past := sync.OnceValue(func() (changes []history.Change) {
		if !c.noHistory {
			changes, _ = c.d.history.Log(ctx, at, pastLooked) // a file with no history has no earlier version
		}
		return changes
	})
	return c.each(func(m int) status.Presence {
		switch {
		case m == 0:
			return liveIf(c.d.content.Complete(node.Content))
		case origin.Local && !origin.Unsent:
			return status.Ignored
		case c.holds(m, origin.Author, origin.N):
			return status.Live
		}
		i := slices.IndexFunc(past(), func(change history.Change) bool { return c.holds(m, change.Author, change.N) })
		if i >= 0 && past()[i].Action != history.Deleted {
			return status.Divergent
		}
		return status.Missing
	}), nil
}

func (c *census) ofFolder(at string, node tree.Node) ([]status.Presence, error) {
	ids, err := c.d.tree.DirIDs(at)
	if err != nil {
		return nil, err
	}
	lacking, err := c.lacking()
	if err != nil {
		return nil, err
	}
	entries, err := c.d.tree.List(node.Ino, "", 1)
	return c.each(func(m int) status.Presence {
		switch {
		case m > 0 && len(ids) == 0:
			return status.Ignored
		case m > 0 && (at == "" || len(entries) == 0): // no file speaks for it, so only a machine that has everything does
			return liveIf(c.said[m-1].Behind == 0 && lacking[at] == nil)
		}
		return liveIf(lacking[at] == nil || !lacking[at][m])
	}), err
}

// ofDeleted describes a deletion.
func (c *census) ofDeleted(at history.Position) []status.Presence {
	return c.each(func(m int) status.Presence {
		if m == 0 || c.holds(m, at.Author, at.N) {
			return status.Tombstoned
		}
		return status.Divergent
	})
}

// survey reads the whole tree, but only while some machine is behind.
func (c *census) survey(ctx context.Context) (map[string][]bool, error) {
	progress := c.d.tree.Progress()
	behind := slices.ContainsFunc(c.said, func(said exchange.Confirmation) bool { return said.Behind > 0 })
	if !behind && progress.Lacking+progress.Unsent == 0 {
		return map[string][]bool{}, nil
	}
	needs, err := c.d.tree.Needs(ctx, func(author id.Machine, n uint64) bool {
		return slices.Contains(c.each(func(m int) status.Presence { return liveIf(c.holds(m, author, n)) }), status.Missing)
	})
	lacking := map[string][]bool{}
	for _, need := range needs {
		for dir, above := need.Dir, true; above; dir, above = parent(dir), dir != "" {
			if lacking[dir] == nil {
				lacking[dir] = make([]bool, len(c.names))
			}
			for m := range c.names {
				lacking[dir][m] = lacking[dir][m] || !c.holds(m, need.Author, need.N)
			}
		}
	}
	return lacking, err
}

func parent(at string) string { return fromRoot(path.Dir(at)) }

func (d *daemon) holders(ctx context.Context, at string, progress control.Progress) (status.Holding, error) {
	c := d.newCensus(ctx)
	var cells []status.Presence
	node, err := d.tree.Resolve(at)
	if err == nil {
		cells, err = c.of(ctx, at, node)
	} else if errors.Is(err, tree.ErrNotExist) || errors.Is(err, tree.ErrNotDir) {
		d.beginHistory(ctx, progress)
		last, _ := d.history.Log(ctx, at, 1)
		if len(last) == 0 || last[0].Action != history.Deleted {
			return status.Holding{}, fmt.Errorf("%s is not in the drawer on this machine; if it is on its way: longdrawer wait", at)
		}
		cells, err = c.ofDeleted(last[0].Position), nil
	}
	if err != nil {
		return status.Holding{}, fmt.Errorf("%s: %w", at, err)
	}
	h := status.Holding{Path: at, Time: d.now()}
	for m, presence := range cells {
		holder := status.Holder{Name: c.names[m], Presence: presence}
		if m > 0 {
			holder.Confirmed = c.said[m-1].At
		}
		h.Machines = append(h.Machines, holder)
	}
	h.Conclude()
	return h, nil
}
