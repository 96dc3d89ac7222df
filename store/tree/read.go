package tree

import (
	"slices"
	"strings"

	"longdrawer/store/content"
	"longdrawer/store/id"
)

// Get returns a node, or ErrStale.
func (t *Tree) Get(ino Ino) (out Node, err error) {
	err = t.view(func() error {
		n := t.node(ino)
		if n == nil {
			return ErrStale
		}
		out = n.Node
		return nil
	})
	return out, err
}

// Lookup returns the node at a name.
func (t *Tree) Lookup(parent Ino, name string) (out Node, err error) {
	t.activity.Add(1)
	err = t.view(func() error {
		n, err := t.child(place{parent, name})
		if err == nil {
			out = n.Node
		}
		return err
	})
	return out, err
}

// child returns the node at a name, or says why there is none.
func (t *Tree) child(at place) (*inode, error) {
	if e := t.entries.get(at); e != nil {
		return t.node(e.Ino), nil
	}
	if err := t.checkPlace(at); err != nil {
		return nil, err
	}
	return nil, ErrNotExist
}

// checkPlace says whether a name could exist.
func (t *Tree) checkPlace(at place) error {
	if _, err := t.liveDir(at.Parent); err != nil {
		return err
	}
	return checkName(at.Name)
}

func (t *Tree) liveDir(ino Ino) (*inode, error) {
	n := t.nodes.get(ino)
	switch {
	case n == nil && t.node(ino) != nil:
		return nil, ErrNotExist
	case n == nil:
		return nil, ErrStale
	case !n.IsDir():
		return nil, ErrNotDir
	}
	return n, nil
}

// Parent returns the directory above a directory; for the root, the root.
func (t *Tree) Parent(dir Ino) (parent Ino, err error) {
	err = t.view(func() error {
		n, err := t.liveDir(dir)
		if parent = Root; err == nil && dir != Root {
			parent = n.Links[0].Parent
		}
		return err
	})
	return parent, err
}

// List returns up to limit entries whose names sort after a given one. Start with "".
func (t *Tree) List(dir Ino, after string, limit int) (list []Entry, err error) {
	t.activity.Add(1)
	err = t.view(func() error {
		n, err := t.liveDir(dir)
		if err != nil || n.Entries == 0 {
			return err
		}
		rows := t.entries.page(t.entries.encodeKey(place{Parent: dir}), t.entries.after(place{dir, after}), limit)
		t.preloadNodes(rows)
		list = make([]Entry, len(rows))
		for i, r := range rows {
			t.entries.cache.Add(r.key, r.value) // a listing is mostly followed by lookups
			list[i] = Entry{r.key.Name, t.node(r.value.Ino).Node}
		}
		return nil
	})
	return list, err
}

// preloadNodes caches the nodes of a listing. Those that were made together lie together, and one scan then finds many
// for the price of a few lookups, however large the database.
func (t *Tree) preloadNodes(rows []row[place, entry]) {
	const worthScanning = 12
	groups := map[Ino][]Ino{} // by all but the last byte
	for _, r := range rows {
		if ino := r.value.Ino; !t.nodes.cache.Contains(ino) {
			groups[ino>>8] = append(groups[ino>>8], ino)
		}
	}
	for _, inos := range groups {
		if len(inos) < worthScanning {
			continue
		}
		slices.Sort(inos)
		from := t.nodes.encodeKey(inos[0])
		t.nodes.scan(from[:len(from)-1], from, func(key, raw []byte) bool {
			ino := inos[0]>>8<<8 | Ino(key[len(key)-1])
			if _, wanted := slices.BinarySearch(inos, ino); wanted {
				t.nodes.cache.Add(ino, t.nodes.decode(key, raw))
			}
			return ino < inos[len(inos)-1]
		})
	}
}

// Resolve returns the node at a slash-separated path from the root, which is "". It follows no symlink.
func (t *Tree) Resolve(path string) (out Node, err error) {
	err = t.view(func() error {
		n, _, err := t.resolve(path)
		if err == nil {
			out = n.Node
		}
		return err
	})
	return out, err
}

func (t *Tree) resolve(path string) (n *inode, at place, err error) {
	n = t.node(Root)
	for _, name := range splitPath(path) {
		at = place{n.Ino, name}
		if n, err = t.child(at); err != nil {
			break
		}
	}
	return n, at, err
}

func splitPath(path string) []string {
	return slices.DeleteFunc(strings.Split(path, "/"), func(s string) bool { return s == "" || s == "." })
}

// Path returns a path to a node, or ErrStale if it has no name.
func (t *Tree) Path(ino Ino) (path string, err error) {
	err = t.view(func() error {
		n := t.nodes.get(ino)
		if n == nil {
			return ErrStale
		}
		if ino != Root {
			path = t.pathOf(n.Links[0])
		}
		return nil
	})
	return path, err
}

func (t *Tree) pathOf(at place) string { return strings.Join(t.elems(at), "/") }

// DirPath returns where a directory is, or would be if it had not been removed.
func (t *Tree) DirPath(d id.Dir) (path string, ok bool) {
	_ = t.view(func() error { // a directory that cannot be read has no path
		var elems []string
		elems, ok = t.modelPath(d)
		path = strings.Join(elems, "/")
		return nil
	})
	return path, ok
}

// DirIDs returns the directories that are shown as one at a path: none if it is local.
func (t *Tree) DirIDs(path string) (dirs []id.Dir, err error) {
	err = t.view(func() error {
		n, _, err := t.resolve(path)
		if err != nil {
			return err
		}
		if !n.IsDir() {
			return ErrNotDir
		}
		dirs = slices.Clone(n.Members)
		return nil
	})
	return dirs, err
}

// Live visits all the content that the tree shows, hides or waits for, some of it more than once. Changes go on
// meanwhile, so a collector must also spare what is stored or found complete while it runs.
func (t *Tree) Live(fn func(content.Ref) error) error {
	var refs []content.Ref
	// In the order that content travels: through the inbox to a slot, and from there to a node and its hold.
	err := t.view(func() error { refs = t.inbox.refs(); return nil })
	if err == nil {
		err = t.liveVersions(fn)
	}
	if err == nil {
		err = eachRef(t, t.nodes, func(n *inode) []content.Ref { return []content.Ref{n.Content} }, fn)
	}
	if err == nil {
		err = eachRef(t, t.removals, func(r *removal) []content.Ref { return []content.Ref{r.File.Content} }, fn)
	}
	if err != nil {
		return err
	}
	t.mu.Lock()
	for _, h := range t.holds {
		if h.orphan != nil {
			refs = append(refs, h.orphan.Content)
		}
	}
	t.mu.Unlock()
	return visitRefs(refs, fn)
}

// liveVersions visits the content of every version that no event has replaced, conflict copies included.
func (t *Tree) liveVersions(fn func(content.Ref) error) error {
	return eachRef(t, t.slots, func(s *slot) (refs []content.Ref) {
		for _, v := range s.Versions {
			refs = append(refs, v.Content)
		}
		return refs
	}, fn)
}

// eachRef scans one snapshot of a table, without the lock, so that a file which moves meanwhile is not missed.
func eachRef[K comparable, V any](t *Tree, b *table[K, V], refs func(*V) []content.Ref, fn func(content.Ref) error) error {
	return b.snapshot(t.opts.DB, func(v *V) error { return visitRefs(refs(v), fn) })
}

func visitRefs(refs []content.Ref, fn func(content.Ref) error) error {
	for _, ref := range refs {
		if ref.Size == 0 {
			continue
		}
		if err := fn(ref); err != nil {
			return err
		}
	}
	return nil
}
