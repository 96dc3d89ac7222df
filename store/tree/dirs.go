package tree

import (
	"math"
	"slices"

	"longdrawer/store/id"
)

var rootDir id.Dir

// dir is a directory of the model. One that events have named before its mkdir came is not Known.
type dir struct {
	Known   bool
	Born    stamp
	Home    Slot // where it was made
	MovedTo Slot // by the last move that holds, if any
	Removed bool
	Fated   stamp // of the last rmdir or keepdir
	Meta
	Styled, Touched stamp
	Live            int // occupied slots in it
	Hidden          hiding
	Ino             Ino // the node that shows it, if one does
}

func (d *dir) at() Slot {
	if d.MovedTo.Name != "" {
		return d.MovedTo
	}
	return d.Home
}

// stands says whether the directory would be visible even if it were empty.
func (d *dir) stands() bool  { return !d.Removed && d.Hidden == inView }
func (d *dir) visible() bool { return d.Known && (d.stands() || d.Live > 0) }

func (d *dir) touch(mtime int64, at stamp) {
	if at.after(d.Touched) {
		d.Mtime, d.Touched = mtime, at
	}
}

func (d *dir) style(m Meta, at stamp) {
	if at.after(d.Styled) {
		d.Mode, d.Xattrs, d.Styled = m.Mode, m.Xattrs, at
	}
	d.touch(m.Mtime, at)
}

func (t *Tree) dir(d id.Dir) *dir {
	if rec := t.dirs.get(d); rec != nil {
		return rec
	}
	return &dir{}
}

// editDir changes anything about a directory but its place.
func (t *Tree) editDir(d id.Dir, edit func(*dir)) {
	rec := t.dir(d)
	old := *rec
	edit(rec)
	t.dirs.put(d, rec)
	if rec.Ino != 0 && (rec.Styled != old.Styled || rec.Touched != old.Touched) {
		t.shuffle.markStyle(rec.Ino)
	}
	if rec.visible() != old.visible() {
		t.saveSlot(rec.at(), t.slot(rec.at()))
	}
}

func (t *Tree) applyToDir(d id.Dir, e *Event, at stamp) {
	switch e.Kind {
	case KindMkdir:
		t.bear(d, e.Slot, at)
		fallthrough
	case KindDirAttr:
		t.editDir(d, func(rec *dir) { rec.style(e.Meta, at) })
	case KindRmdir, KindKeepDir:
		t.editDir(d, func(rec *dir) {
			if at.after(rec.Fated) {
				rec.Removed, rec.Fated = e.Kind == KindRmdir, at
			}
		})
	case KindMoveDir:
		if key := (moveKey{at, d}); t.moves.get(key) == nil {
			t.dirs.put(d, t.dir(d)) // so that a late mkdir finds that it was named
			t.dirs.put(e.Slot.Dir, t.dir(e.Slot.Dir))
			t.replay(key, &move{To: e.Slot}, nil)
		}
	}
}

// bear gives a directory its first place. Births are not replayed as moves are, since they cannot make a cycle.
func (t *Tree) bear(d id.Dir, home Slot, at stamp) {
	rec := t.dirs.get(d)
	switch {
	case rec == nil:
		t.dirs.put(d, &dir{Known: true, Born: at, Home: home})
		t.attach(d)
	case !rec.Known || rec.Born.after(at):
		// It came after events that name it: a move through it may have been a cycle.
		t.replay(moveKey{}, nil, &birth{d, home, at})
	}
}

type birth struct {
	dir  id.Dir
	home Slot
	at   stamp
}

type moveKey struct {
	stamp
	Dir id.Dir
}

// move is a row of the log of directory moves. Before is the directory's MovedTo at that point, for undoing.
type move struct{ To, Before Slot }

// replay undoes the moves from a point on, adds a move or a birth there, and does them again, skipping cycles.
func (t *Tree) replay(from moveKey, added *move, born *birth) {
	log := t.moves.page(t.moves.prefix(), t.moves.encodeKey(from), math.MaxInt)
	if added != nil {
		log = slices.Insert(log, 0, row[moveKey, move]{from, added})
	}
	d := draft{tree: t, dirs: map[id.Dir]*dir{}}
	for _, r := range slices.Backward(log) {
		if r.value != added {
			d.edit(r.key.Dir).MovedTo = r.value.Before
		}
	}
	if born != nil {
		rec := d.edit(born.dir)
		rec.Known, rec.Born, rec.Home = true, born.at, born.home
	}
	for _, r := range log {
		rec := d.edit(r.key.Dir)
		if r.value == added || r.value.Before != rec.MovedTo {
			r.value.Before = rec.MovedTo
			t.moves.put(r.key, r.value)
			t.breathe()
		}
		if !d.within(r.value.To.Dir, r.key.Dir) {
			rec.MovedTo = r.value.To
		}
	}
	d.commit()
}

// draft holds directories' places during a replay, so that only the net result touches the tree.
type draft struct {
	tree  *Tree
	dirs  map[id.Dir]*dir
	order []id.Dir
}

func (d *draft) edit(of id.Dir) *dir {
	if d.dirs[of] == nil {
		d.dirs[of] = new(*d.tree.dir(of))
		d.order = append(d.order, of)
	}
	return d.dirs[of]
}

// within says whether inner is outer or lies below it.
func (d *draft) within(inner, outer id.Dir) bool {
	for seen := map[id.Dir]bool{}; inner != outer; {
		rec := d.dirs[inner]
		if rec == nil {
			rec = d.tree.dir(inner)
		}
		if rec.at().Name == "" || seen[inner] {
			return false
		}
		seen[inner] = true
		inner = rec.at().Dir
	}
	return true
}

// commit detaches all that moved before it attaches any, so that no cycle exists even for a moment.
func (d *draft) commit() {
	t := d.tree
	var moved []id.Dir
	for _, of := range d.order {
		rec, now := t.dir(of), d.dirs[of]
		if rec.Known != now.Known || rec.at() != now.at() {
			t.detach(of)
			moved = append(moved, of)
		}
	}
	for _, of := range d.order {
		rec, now := t.dir(of), d.dirs[of]
		if rec.Born != now.Born || rec.MovedTo != now.MovedTo {
			rec.Known, rec.Born, rec.Home, rec.MovedTo = now.Known, now.Born, now.Home, now.MovedTo
			t.dirs.put(of, rec)
		}
	}
	for _, of := range moved {
		t.attach(of)
	}
}

func (t *Tree) attach(d id.Dir) {
	if rec := t.dir(d); rec.Known {
		s := t.slot(rec.at())
		s.Dirs = append(s.Dirs, d)
		t.saveSlot(rec.at(), s)
	}
}

func (t *Tree) detach(d id.Dir) {
	if rec := t.dir(d); rec.Known {
		s := t.slot(rec.at())
		s.Dirs = slices.DeleteFunc(s.Dirs, func(o id.Dir) bool { return o == d })
		t.saveSlot(rec.at(), s)
	}
}

// modelPath returns the names that lead to a directory, shown or not, if it hangs from the root.
func (t *Tree) modelPath(d id.Dir) (elems []string, ok bool) {
	for seen := map[id.Dir]bool{}; d != rootDir; {
		rec := t.dir(d)
		if !rec.Known || seen[d] {
			return nil, false
		}
		seen[d] = true
		elems = append(elems, string(rec.at().Name))
		d = rec.at().Dir
	}
	slices.Reverse(elems)
	return elems, true
}
