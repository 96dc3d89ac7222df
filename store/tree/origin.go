package tree

import (
	"slices"
	"strings"

	"longdrawer/store/id"
)

// Origin says who wrote the version that a name shows.
type Origin struct {
	Version id.Version
	Author  id.Machine
	Name    string // the author's
	N       uint64 // of its event in the author's chain
	Wall    int64
	Size    int64
	// Local says that what is here has no event: it is ignored, of a type that does not travel, or Unsent.
	Local  bool
	Unsent bool
}

// Conflict is a conflict copy and the name that it lost. Winner is zero if that is now a directory, or gone.
type Conflict struct {
	Path, CopyPath string
	Winner, Loser  Origin
}

// Origin describes the file at a path.
func (t *Tree) Origin(path string) (o Origin, err error) {
	err = t.view(func() error {
		n, at, err := t.resolve(path)
		if err != nil {
			return err
		}
		if n.IsDir() {
			return ErrIsDir
		}
		o = t.origin(at)
		return nil
	})
	return o, err
}

func (t *Tree) origin(at place) Origin {
	e := t.entries.get(at)
	switch {
	case e == nil:
		return Origin{}
	case e.State != shared:
		return Origin{Size: t.node(e.Ino).Size(), Local: true, Unsent: e.State != local}
	case len(e.Shows) == 0:
		return Origin{}
	}
	v := t.version(e.Shows[0])
	if v == nil {
		return Origin{}
	}
	return Origin{Version: v.ID, Author: v.Author, Name: v.By, N: v.N, Wall: v.Wall, Size: t.node(e.Ino).Size()}
}

// Conflicts lists the conflict copies that nobody has removed or renamed, by path.
func (t *Tree) Conflicts() (list []Conflict, err error) {
	add := func(at place, base string) *Conflict {
		won := place{at.Parent, base}
		list = append(list, Conflict{t.pathOf(won), t.pathOf(at), t.origin(won), t.origin(at)})
		return &list[len(list)-1]
	}
	err = t.view(func() error {
		t.copies.all(func(at place, names *[]string) {
			for _, name := range *names {
				if e := t.entries.get(place{at.Parent, name}); e != nil && e.Base == at.Name {
					add(place{at.Parent, name}, at.Name)
				}
			}
		})
		t.losers.all(func(s Slot, _ *only) {
			at := place{t.dir(s.Dir).Ino, string(s.Name)}
			e := t.entries.get(at)
			if e == nil || len(e.Shows) == 0 || e.Shows[0].Slot != s {
				return
			}
			if v := t.version(e.Shows[0]); v != nil && v.Lost.Name != "" {
				c := add(at, string(v.Lost.Name))
				c.Loser.Name, c.Loser.Wall = string(v.Lost.By), v.Lost.Wall
			}
		})
		return nil
	})
	slices.SortFunc(list, func(a, b Conflict) int { return strings.Compare(a.CopyPath, b.CopyPath) })
	return list, err
}
