package content

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"sync"
	"sync/atomic"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"longdrawer/store/bell"
	"longdrawer/store/id"
	"longdrawer/store/kv"
)

// Options configures Open. The zero value is ready.
type Options struct {
	Logger *slog.Logger
	// MinFree is the free space below which Space reports Low. Zero means a tenth of the disk, at most 10 GiB.
	MinFree int64
}

// Store is safe for concurrent use. Has, WithPlain, Walk, Missing, Complete and Hold may be called inside a transaction
// of the database; whatever stores a chunk may not, except Saved.Put.
type Store struct {
	db       *kv.DB
	log      *slog.Logger
	minFree  int64
	packs    *packs
	cache    cache
	pages    *lru.Cache[Ref, page]
	whole    wholePages
	guard    guard
	damage   damage
	squeezer squeezer
	arrived  bell.Bell
	rotted   bell.Bell
	low      bell.Bell

	// placing is held shared from writing a record until it is indexed, so that a sweep does not take it for a gap.
	placing  sync.RWMutex
	sweeping sync.Mutex

	buffered   atomic.Int64 // memory held by drafts
	streaming  atomic.Int32 // readers that expect chunks to arrive
	written    atomic.Int64
	opened     time.Time
	ampleUntil atomic.Int64 // counted from opened
	reclaim    atomic.Pointer[func(wanted int64)]
}

// Open opens the content whose packs are in dir and whose index is in db, and repairs what a crash left.
func Open(db *kv.DB, dir string, opts Options) (*Store, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	pages, err := lru.New[Ref, page](128)
	if err != nil {
		return nil, err
	}
	s := &Store{
		db: db, log: cmp.Or(opts.Logger, slog.New(slog.DiscardHandler)), minFree: opts.MinFree,
		packs: &packs{dir: dir}, pages: pages, opened: time.Now(),
	}
	if err := s.recover(); err != nil {
		return nil, fmt.Errorf("open %s: %w", dir, err)
	}
	db.BeforeSync(s.packs.sync)
	return s, nil
}

// Close syncs the packs. Close readers and drafts before it, and the database after.
func (s *Store) Close() error {
	s.squeeze()
	s.cache.drop()
	err := errors.Join(s.damage.flush(s.db), s.packs.close())
	if err == nil {
		_ = s.db.Update(s.noteDurable) // it only spares the next Open some checking
	}
	return err
}

// Arrived returns a channel that is closed when another chunk has been received.
func (s *Store) Arrived() <-chan struct{} { return s.arrived.Wait() }

// Has reports whether the chunk is here, without reading it.
func (s *Store) Has(h id.Hash) bool {
	_, err := s.lookup(h)
	return err == nil
}

func (s *Store) lookup(h id.Hash) (e entry, err error) {
	if s.guard.isDoomed(h) {
		return e, ErrMissing
	}
	suspect, isSuspect := s.damage.suspect(h)
	err = s.db.View(func(tx *kv.Txn) error {
		e, err = getEntry(tx, h)
		return err
	})
	if err == nil && (e.damaged() || isSuspect && suspect.same(e)) {
		err = ErrMissing
	}
	return e, err
}

// WithPlain lends fn a chunk's plain bytes, read from the disk and verified, or reports ErrMissing.
func (s *Store) WithPlain(h id.Hash, fn func(plain []byte)) error {
	plain, err := s.readPlain(h)
	if err == nil {
		defer plain.end()
		fn(plain.data)
	}
	return err
}

// Wire returns a chunk as it is stored and sent, verified, or ErrMissing.
func (s *Store) Wire(h id.Hash) (wire []byte, err error) {
	err = s.WithWire(h, func(lent []byte) error {
		wire = bytes.Clone(lent)
		return nil
	})
	return wire, err
}

// WithWire is Wire without the allocation: the bytes are valid only while fn runs.
func (s *Store) WithWire(h id.Hash, fn func(wire []byte) error) error {
	wire, plain, err := s.read(h, true)
	if err != nil {
		return err
	}
	plain.end()
	defer wire.end()
	return fn(wire.data)
}

// preload reads and verifies a chunk that is about to be asked for, and reports whether it could.
func (s *Store) preload(h id.Hash) bool {
	cached, err := s.cache.get(h, func(h id.Hash) (loan, error) { return plainOf(s.read(h, true)) })
	if err == nil {
		s.cache.release(cached)
	}
	return err == nil
}

func (s *Store) readPlain(h id.Hash) (loan, error) { return plainOf(s.read(h, false)) }

func plainOf(wire, plain loan, err error) (loan, error) {
	if err != nil {
		return loan{}, err
	}
	if plain.buf == nil {
		return loan{plain.data, wire.buf}, nil
	}
	wire.end()
	return plain, nil
}

// read is the one way out of the store. A chunk that fails its hash is both ErrCorrupt and, from now on, ErrMissing.
// With once, the kernel need not keep its own copy.
func (s *Store) read(h id.Hash, once bool) (wire, plain loan, err error) {
	e, err := s.lookup(h)
	if err != nil {
		return wire, plain, err
	}
	if wire.data = e.wire; e.packed() {
		wire, err = s.packs.read(e.record, once)
	}
	if err == nil {
		plain, err = decode(h, wire.data)
	}
	if errors.Is(err, ErrCorrupt) {
		err = s.condemn(h, e, err)
	}
	return wire, plain, err
}
