package tree

import "longdrawer/store/content"

// Trail goes through the regular files as find or tar would, from any point. It takes no snapshot and passes over
// what it cannot read, so it serves only for guessing. It is for one goroutine.
type Trail struct {
	tree   *Tree
	from   Ino     // the node to go on after, once levels has run out; 0 at the end
	levels []level // the directories being gone through, innermost last
}

type level struct {
	place   // the last name that was listed
	waiting []Entry
	ended   bool
}

// Stop is a file on a Trail.
type Stop struct {
	Ino, Parent Ino
	Content     content.Ref
}

// TrailAfter starts after a node. It reads nothing yet.
func (t *Tree) TrailAfter(ino Ino) *Trail { return &Trail{tree: t, from: ino} }

// Next returns up to limit files. It gives fewer at the end, and where it meets little but directories.
func (w *Trail) Next(limit int) (files []Stop) {
	const spareListings = 16
	for listings := 0; len(files) < limit && listings < limit+spareListings; {
		if len(w.levels) == 0 && !w.climb() {
			break
		}
		switch l := &w.levels[len(w.levels)-1]; {
		case len(l.waiting) > 0:
			e := l.waiting[0]
			if l.waiting = l.waiting[1:]; e.IsDir() {
				w.levels = append(w.levels, level{place: place{Parent: e.Ino}})
			} else if e.Mode&TypeMask == TypeFile {
				files = append(files, Stop{e.Ino, l.Parent, e.Content})
			}
		case l.ended:
			w.levels = w.levels[:len(w.levels)-1]
		default:
			listings++
			l.waiting, _ = w.tree.List(l.Parent, l.Name, limit)
			if l.ended = len(l.waiting) < limit; !l.ended {
				l.Name = l.waiting[limit-1].Name
			}
		}
	}
	return files
}

// climb goes on in the directory that holds from.
func (w *Trail) climb() bool {
	var at place
	_ = w.tree.view(func() error {
		if n := w.tree.nodes.get(w.from); n != nil && len(n.Links) > 0 {
			at = n.Links[0]
		}
		return nil
	})
	if w.from = at.Parent; w.from != 0 {
		w.levels = append(w.levels, level{place: at})
	}
	return w.from != 0
}
