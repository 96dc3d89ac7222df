package tree

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"slices"

	"longdrawer/store/id"
	"longdrawer/store/ledger"
)

// stamp orders changes to directories and attributes. It respects what each author had seen, whatever its clock.
type stamp struct {
	Order int64
	Who   uint64
}

func (s stamp) after(o stamp) bool {
	return s.Order > o.Order || s.Order == o.Order && s.Who > o.Who
}

// hiding is a reason why this machine does not show something that the model holds.
type hiding uint8

const (
	inView  hiding = iota
	leaving        // removed here; the event has yet to be sent
	masked         // removed here under an ignore pattern; peers keep it
)

// version is a put that nothing has replaced.
type version struct {
	ID     id.Version
	Author id.Machine
	By     string // the author's name
	N      uint64
	Clock  ledger.Clock
	Wall   int64
	File
	Styled stamp // of the attr event that gave Meta, if one did
	Lost   Lost
	Hidden hiding
}

// later says which of two concurrent versions holds the name.
func later(a, b *version) int {
	return cmp.Or(cmp.Compare(a.Clock, b.Clock), a.Author.Compare(b.Author), bytes.Compare(a.ID[:], b.ID[:]))
}

// slot is all that the model has at one name.
type slot struct {
	Versions []version
	Dirs     []id.Dir
	Occupied bool // something here is visible, and is counted in the directory's Live
}

func (s *slot) find(v id.Version) int {
	return slices.IndexFunc(s.Versions, func(x version) bool { return x.ID == v })
}

// fate is what has happened to a version that is not in its slot: it was replaced, or restyled before it came.
type fate struct {
	Gone   bool
	Styled stamp
	Meta
}

func (t *Tree) slot(at Slot) *slot {
	if s := t.slots.get(at); s != nil {
		return s
	}
	return &slot{}
}

// version returns nil unless p is live.
func (t *Tree) version(p Placed) *version {
	s := t.slot(p.Slot)
	if i := s.find(p.Version); i >= 0 {
		return &s.Versions[i]
	}
	return nil
}

// apply folds one event into the model. Neither the order of events nor their repetition matters.
func (t *Tree) apply(a *arrival) {
	e := a.event
	at := stamp{e.Order(a.entry), binary.BigEndian.Uint64(a.entry.Author[:])}
	t.head.Order = max(t.head.Order, at.Order)
	switch e.Kind {
	case KindPut:
		t.applyPut(a)
		fallthrough
	case KindRemove:
		for _, p := range e.Replaces {
			t.bury(p)
		}
	case KindAttr:
		for _, p := range e.Of {
			t.restyleVersion(p, e.Meta, at)
		}
	default:
		for _, d := range e.Dirs {
			t.applyToDir(d, e, at)
		}
	}
	for _, touch := range e.Touch {
		t.editDir(touch.Dir, func(d *dir) { d.touch(touch.Mtime, at) })
	}
}

func (t *Tree) applyPut(a *arrival) {
	e, by := a.event, a.entry
	v := version{ID: e.Version, Author: by.Author, By: by.Name, N: by.N, Clock: by.Clock, Wall: by.Wall, File: e.File, Lost: e.Lost}
	if !a.local || e.Lost.Name != "" { // only a conflict copy's id can have been used before
		if f := t.fates.get(a.placed()); f != nil && f.Gone {
			return
		} else if f != nil {
			v.Styled, v.Meta = f.Styled, f.Meta
		}
	}
	s := t.slot(e.Slot)
	if i := s.find(v.ID); i >= 0 {
		// Two machines gave one conflict copy its name, or a clone wrote its events again.
		old := s.Versions[i]
		if later(&v, &old) >= 0 {
			return
		}
		if v.Hidden = old.Hidden; old.Styled != (stamp{}) {
			v.Styled, v.Meta = old.Styled, old.Meta
		}
		s.Versions = slices.Delete(s.Versions, i, i+1)
		defer t.unuse(old.Content)
	}
	s.Versions = append(s.Versions, v)
	t.use(a)
	if v.Lost.Name != "" {
		t.losers.put(e.Slot, &only{})
	}
	if e.From != (id.Version{}) {
		t.shuffle.noteRename(e.From, v.ID)
	}
	t.saveSlot(e.Slot, s)
}

// bury records for ever that a version was replaced, whether or not it has come.
func (t *Tree) bury(p Placed) {
	t.fates.put(p, &fate{Gone: true})
	s := t.slot(p.Slot)
	i := s.find(p.Version)
	if i < 0 {
		return
	}
	old := s.Versions[i]
	s.Versions = slices.Delete(s.Versions, i, i+1)
	t.unuse(old.Content)
	if old.Lost.Name != "" && !slices.ContainsFunc(s.Versions, func(v version) bool { return v.Lost.Name != "" }) {
		t.losers.delete(p.Slot)
	}
	t.saveSlot(p.Slot, s)
}

func (t *Tree) restyleVersion(p Placed, m Meta, at stamp) {
	s := t.slot(p.Slot)
	if i := s.find(p.Version); i >= 0 {
		if v := &s.Versions[i]; at.after(v.Styled) {
			v.Styled, v.Meta = at, m
			t.saveSlot(p.Slot, s)
		}
	} else if f := t.fates.get(p); f == nil || !f.Gone && at.after(f.Styled) {
		t.fates.put(p, &fate{Styled: at, Meta: m})
	}
}

// hideVersion changes a live version's hiding from one value to another, and says whether it did.
func (t *Tree) hideVersion(p Placed, from, to hiding) bool {
	s := t.slot(p.Slot)
	i := s.find(p.Version)
	if i < 0 || s.Versions[i].Hidden != from {
		return false
	}
	s.Versions[i].Hidden = to
	t.saveSlot(p.Slot, s)
	return true
}

// saveSlot stores a changed slot, keeps its directory's count, and marks its name to be shown anew.
func (t *Tree) saveSlot(at Slot, s *slot) {
	was := s.Occupied
	s.Occupied = slices.ContainsFunc(s.Versions, func(v version) bool { return v.Hidden == inView }) ||
		slices.ContainsFunc(s.Dirs, func(d id.Dir) bool { return t.dir(d).visible() })
	if len(s.Versions)+len(s.Dirs) == 0 {
		t.slots.delete(at)
	} else {
		t.slots.put(at, s)
	}
	if ino := t.dir(at.Dir).Ino; ino != 0 {
		t.shuffle.mark(place{ino, string(at.Name)})
	}
	switch {
	case s.Occupied && !was:
		t.editDir(at.Dir, func(d *dir) { d.Live++ })
	case was && !s.Occupied:
		t.editDir(at.Dir, func(d *dir) { d.Live-- })
	}
}
