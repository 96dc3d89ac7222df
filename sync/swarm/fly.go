package swarm

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"longdrawer/store/content"
)

const (
	// storeEvery is how many bytes of small chunks are gathered for one transaction. A large chunk is stored at once.
	storeEvery = 128 << 10
	// maxStowing is how many of those one flight may have waiting for the disk.
	maxStowing = 12
)

var (
	errBadBytes = errors.New("a chunk did not match its hash")
	errStore    = errors.New("cannot store what was fetched")
)

// outcome is what a flight brought. The lists are of positions in its chunks.
type outcome struct {
	bytes           int
	missing, passed []int
}

// fly makes the request and stores what it brings, telling of each chunk as it comes.
func (s *Swarm) fly(ctx context.Context, f *flight) (got outcome, err error) {
	defer func() { s.judge(ctx, f.peer, err) }()
	query := ""
	switch {
	case f.firstCopy:
		query = "?bulk&first"
	case f.class == classBulk:
		query = "?bulk"
	}
	r, err := s.post(ctx, f.peer, f.topic, query, content.Hashes(f.chunks))
	if err != nil {
		return got, err
	}
	defer r.close()
	r.flight = f
	if got, err = s.unload(r, f); err != nil {
		return got, err
	}
	r.drain()
	if got.bytes >= minRequest/2 {
		s.peers.measured(f.peer, got.bytes, time.Since(f.started))
	}
	if got.bytes > 0 {
		s.peers.served(f.topic, f.peer)
		s.reads.fallbacks.Remove(f.topic)
	} else if len(got.missing) > 0 {
		s.peers.lacks(f.topic, f.peer)
	}
	return got, nil
}

// unload goes on reading while what it has read is verified and stored, so that the link, the cores and the disk all work.
func (s *Swarm) unload(r io.Reader, f *flight) (got outcome, err error) {
	stowing, failed := errgroup.WithContext(context.Background())
	stowing.SetLimit(maxStowing)
	var load cargo
	defer func() { err = errors.Join(err, s.stow(f.topic, load), stowing.Wait()) }()
	for i := 0; i < len(f.chunks) && failed.Err() == nil; i++ {
		length, err := readFrameHeader(r)
		switch {
		case err != nil:
			return got, err
		case length == frameMissing:
			got.missing = append(got.missing, i)
			continue
		case length == framePassed:
			got.passed = append(got.passed, i)
			continue
		}
		if err := load.read(r, f.chunks[i], int(length)); err != nil {
			return got, err
		}
		got.bytes += f.chunks[i].Size
		if full := load; full.bytes >= storeEvery && i < len(f.chunks)-1 {
			load = cargo{}
			stowing.Go(func() error { return s.stow(f.topic, full) })
		}
	}
	return got, nil
}

// cargo is chunks that have been read but not yet stored.
type cargo struct {
	chunks     []content.Chunk
	deliveries []content.Delivery
	bytes      int
}

func (c *cargo) read(r io.Reader, chunk content.Chunk, length int) error {
	d := content.NewDelivery(chunk.Hash, length)
	if _, err := io.ReadFull(r, d.Wire); err != nil {
		return err
	}
	c.chunks = append(c.chunks, chunk)
	c.deliveries = append(c.deliveries, d)
	c.bytes += length
	return nil
}

func (s *Swarm) stow(t Topic, load cargo) error {
	if len(load.chunks) == 0 {
		return nil
	}
	chunks, err := load.chunks, s.store.ReceiveAll(load.deliveries)
	if err == nil {
		s.announce(t, chunks)
		return nil
	}
	s.announce(t, s.present(chunks))
	if errors.Is(err, content.ErrCorrupt) {
		return fmt.Errorf("%w: %w", errBadBytes, err)
	}
	return fmt.Errorf("%w: %w", errStore, err)
}

// announce tells the policy, and whoever is waiting, of chunks that were just stored.
func (s *Swarm) announce(t Topic, chunks []content.Chunk) {
	s.policy.Arrived(t, chunks)
	for _, c := range chunks {
		s.board.arrived(c.Hash)
	}
}

func (s *Swarm) present(chunks []content.Chunk) []content.Chunk {
	return slices.DeleteFunc(slices.Clone(chunks), func(c content.Chunk) bool { return !s.store.Has(c.Hash) })
}

func (s *Swarm) absent(chunks []content.Chunk) []content.Chunk {
	return slices.DeleteFunc(slices.Clone(chunks), func(c content.Chunk) bool { return s.store.Has(c.Hash) })
}

// fromFallback gets chunks from the source of last resort.
func (s *Swarm) fromFallback(ctx context.Context, t Topic, chunks []content.Chunk) error {
	err := s.policy.Fallback(ctx, t, chunks)
	if !errors.Is(err, ErrUnavailable) || errors.Is(err, content.ErrMissing) { // it may have had some
		s.announce(t, s.present(chunks))
	}
	if err == nil {
		s.reads.noteFallback(t)
	}
	return err
}
