package content

import (
	"errors"
	"sync"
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
	if err := ref.check(); err != nil || ref.Size == 0 {
		return err
	}
	if err := fn(ref.chunk()); err != nil || ref.Depth == 0 {
		return err
	}
	p, err := s.page(ref)
	if errors.Is(err, ErrMissing) {
		return nil
	}
	for i := 0; err == nil && i < len(p); i++ {
		err = s.Walk(p[i].Ref, fn)
	}
	return err
}

// Missing is Walk over only the chunks that are not here. Once a missing page has arrived, call it again. Parts of
// the file that were lately found whole cost nothing.
func (s *Store) Missing(ref Ref, fn func(Chunk) error) error {
	if err := ref.check(); err != nil || ref.Size == 0 {
		return err
	}
	_, err := s.missing(ref, fn)
	return err
}

func (s *Store) missing(ref Ref, fn func(Chunk) error) (whole bool, err error) {
	if ref.Depth == 0 {
		if s.Has(ref.Hash) {
			return true, nil
		}
		return false, fn(ref.chunk())
	}
	whole, epoch := s.whole.has(ref)
	if whole {
		return true, nil
	}
	p, err := s.page(ref)
	if errors.Is(err, ErrMissing) {
		return false, fn(ref.chunk())
	}
	whole = err == nil
	for i := 0; err == nil && i < len(p); i++ {
		if i == 0 || p[i].Ref != p[i-1].Ref { // a hole is one chunk, over and over
			var part bool
			part, err = s.missing(p[i].Ref, fn)
			whole = whole && part
		}
	}
	if whole {
		s.whole.add(ref, epoch)
	}
	return whole, err
}

// Complete reports whether all of ref is here. If so, a collection that is running leaves it.
func (s *Store) Complete(ref Ref) bool {
	s.guard.rely(ref)
	return s.Missing(ref, func(Chunk) error { return ErrMissing }) == nil
}

// wholePages remembers pages under which nothing is missing, until any chunk is lost.
type wholePages struct {
	mu    sync.Mutex
	refs  map[Ref]bool
	epoch int
}

const maxWholePages = 1 << 15

func (w *wholePages) has(ref Ref) (whole bool, epoch int) {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.refs[ref], w.epoch
}

// add does nothing if a chunk was lost since has gave the epoch.
func (w *wholePages) add(ref Ref, epoch int) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.refs == nil || len(w.refs) >= maxWholePages {
		w.refs = map[Ref]bool{}
	}
	if epoch == w.epoch {
		w.refs[ref] = true
	}
}

func (w *wholePages) forget() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.refs = nil
	w.epoch++
}
