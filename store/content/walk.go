package content

import (
	"errors"
	"fmt"
)

// page returns the list page that ref names, or ErrMissing.
func (s *Store) page(ref Ref) (page, error) {
	if p, ok := s.pages.Get(ref); ok && s.Has(ref.Hash) {
		return p, nil
	}
	raw, err := s.readPlain(ref.Hash)
	if err != nil {
		return nil, err
	}
	defer raw.end()
	p, err := parsePage(ref, raw.data)
	if err == nil {
		s.pages.Add(ref, p)
	}
	return p, err
}

// Walk visits the chunks of ref in file order, whether or not they are here, each list page before what it lists.
// A page that is not here is visited, and what lies under it is not. A chunk comes as often as the file has it.
// An error from fn ends the walk and is returned.
func (s *Store) Walk(ref Ref, fn func(Chunk) error) error {
	return s.walk(ref, func(r Ref) (bool, error) { return true, fn(r.chunk()) })
}

// Missing is Walk over only the chunks that are not here. Once a missing page has arrived, call it again.
func (s *Store) Missing(ref Ref, fn func(Chunk) error) error {
	var previous Ref
	return s.walk(ref, func(r Ref) (bool, error) {
		if r == previous { // a hole
			return false, nil
		}
		previous = r
		if s.Has(r.Hash) {
			return true, nil
		}
		return false, fn(r.chunk())
	})
}

// Complete reports whether all of ref is here. If so, a collection that is running leaves it.
func (s *Store) Complete(ref Ref) bool {
	s.guard.rely(ref)
	return s.Missing(ref, func(Chunk) error { return ErrMissing }) == nil
}

func (s *Store) walk(ref Ref, visit func(Ref) (descend bool, err error)) error {
	if !ref.Valid() {
		return fmt.Errorf("%w: no file has size %d and depth %d", ErrCorrupt, ref.Size, ref.Depth)
	}
	if ref.Size == 0 {
		return nil
	}
	if descend, err := visit(ref); err != nil || !descend || ref.Depth == 0 {
		return err
	}
	p, err := s.page(ref)
	if errors.Is(err, ErrMissing) && errors.Is(err, ErrCorrupt) {
		_, err = visit(ref) // it was here a moment ago
		return err
	} else if errors.Is(err, ErrMissing) {
		return nil
	}
	for i := 0; err == nil && i < len(p); i++ {
		err = s.walk(p[i].Ref, visit)
	}
	return err
}
