package swarm

import (
	"context"
	"errors"

	"longdrawer/store/content"
	"longdrawer/store/id"
)

// ErrNoRoom reports background work that would take the disk below min_free.
var ErrNoRoom = errors.New("the disk is down to min_free")

// section is the part of a download that is fetched at one time, so that memory does not grow with a file.
// Machines cut a file into the same sections, and trade within them.
type section struct {
	chunks []content.Chunk
	listed map[id.Hash]bool
	bytes  int64
}

func (s *section) add(c content.Chunk) {
	if s.listed == nil {
		s.listed = map[id.Hash]bool{}
	}
	if !s.listed[c.Hash] {
		s.listed[c.Hash] = true
		s.chunks, s.bytes = append(s.chunks, c), s.bytes+int64(c.Size)
	}
}

// Download fetches all that is missing of a file, as background work. It keeps what it got if it fails, so calling
// it again resumes. ErrUnavailable says that the machines in reach have no more to give.
func (s *Swarm) Download(ctx context.Context, t Topic, ref content.Ref) error {
	return s.download(ctx, t, nil, []content.Ref{ref})
}

// Outline fetches only a file's list pages, after which the store can tell exactly what it lacks.
func (s *Swarm) Outline(ctx context.Context, t Topic, ref content.Ref) error {
	return s.passes(ctx, t, nil, []content.Ref{ref}, func(c content.Chunk) bool { return c.Page })
}

func (s *Swarm) download(ctx context.Context, t Topic, hints []id.Machine, refs []content.Ref) error {
	return s.passes(ctx, t, hints, refs, func(content.Chunk) bool { return true })
}

// passes goes over the files again and again, since each list page that arrives shows more of them.
func (s *Swarm) passes(ctx context.Context, t Topic, hints []id.Machine, refs []content.Ref, want func(content.Chunk) bool) error {
	for {
		var next section
		progressed := false
		flush := func() error {
			err := s.fetchSection(ctx, t, hints, &next)
			if len(next.chunks) > 0 && (err == nil || errors.Is(err, ErrUnavailable) && len(s.present(next.chunks)) > 0) {
				progressed, err = true, nil
			}
			next = section{}
			return err
		}
		var malformed error
		for _, ref := range refs {
			err := s.store.Missing(ref, func(c content.Chunk) error {
				if !want(c) {
					return nil
				}
				if next.add(c); len(next.chunks) < maxHashes {
					return nil
				}
				return flush()
			})
			if errors.Is(err, content.ErrCorrupt) {
				malformed = err // the other files need not suffer
			} else if err != nil {
				return err
			}
		}
		if err := flush(); err != nil || !progressed {
			return errors.Join(err, malformed)
		}
	}
}

func (s *Swarm) fetchSection(ctx context.Context, t Topic, hints []id.Machine, sec *section) error {
	if len(sec.chunks) == 0 {
		return nil
	}
	patience := jobPatience
	if s.reads.fellBack(t) {
		patience = hedgeAfter
	}
	err := s.fetchAll(ctx, t, hints, sec.chunks, patience)
	if !errors.Is(err, ErrUnavailable) {
		return err
	}
	return s.fromFallback(ctx, t, s.absent(sec.chunks))
}
