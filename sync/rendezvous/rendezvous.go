// Package rendezvous syncs with a target that is visited rather than linked: a folder, an S3 bucket, or a member
// reached by address. One engine runs a two-way pass against any of them.
package rendezvous

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"longdrawer/store/catalog"
	"longdrawer/store/content"
	"longdrawer/store/id"
	"longdrawer/store/kv"
	"longdrawer/store/ledger"
	"longdrawer/store/tree"
	"longdrawer/sync/exchange"
	"longdrawer/sync/medium"
	"longdrawer/sync/peer"
	"longdrawer/sync/trust"
	"longdrawer/sync/vault"
)

// maxSites limits the targets used in one run of the daemon.
const maxSites = 256

// Options is the machine that visits.
type Options struct {
	DB       *kv.DB
	Ledger   *ledger.Ledger
	Content  *content.Store
	Tree     *tree.Tree
	Catalog  *catalog.Catalog
	Fleet    *trust.Fleet
	Exchange *exchange.Exchange
	Net      *peer.Net
	Now      func() time.Time
}

// publish seals and confirms all that this machine has done so far, so that a pass takes it along.
func (o *Options) publish() error {
	return errors.Join(o.Tree.Flush(), o.Ledger.Flush(), o.Tree.CatchUp(), o.Exchange.Confirm())
}

type heads = map[id.Machine]ledger.Head

// target is the other side of a pass. A pass is Survey, any reads, Prepare, any writes, and Commit, one pass at a
// time. Gossip may be called after Survey, and ReadChunks at any time.
type target interface {
	// Survey returns the sets of heads to compare with the ledger.
	Survey(ctx context.Context) ([]heads, error)
	// ReadSegments and ReadChunks leave out what the target cannot supply.
	ReadSegments(ctx context.Context, span ledger.Span, take func([][]byte) error) error
	ReadChunks(ctx context.Context, hashes []id.Hash, take func([]content.Delivery) error) error
	// Gossip is what machines have confirmed, as the target has it.
	Gossip() exchange.Gossip

	// Prepare says how far the target is known to be stocked. It may call live to learn what it must keep.
	Prepare(live func(keep func(id.Hash)) (complete bool, err error)) (vault.Progress, error)
	LackingChunks(ctx context.Context, hashes []id.Hash) ([]id.Hash, error)
	WriteChunks(ctx context.Context, chunks []content.Delivery) error
	LackingSegments(ctx context.Context, ours heads) ([]ledger.Span, error)
	WriteSegments(ctx context.Context, span ledger.Span, segments [][]byte) error
	Commit(ctx context.Context, progress vault.Progress, gossip exchange.Gossip) error
}

// Rendezvous holds the targets that this machine has been told of. It is safe for concurrent use.
type Rendezvous struct {
	opts Options

	mu    sync.Mutex
	sites map[string]*Site
}

// New starts nothing.
func New(opts Options) *Rendezvous {
	return &Rendezvous{opts: opts, sites: map[string]*Site{}}
}

// Site returns the one Site of a location, which from now on signs with that location's account. It makes no request.
func (r *Rendezvous) Site(at Location) (*Site, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if s := r.sites[at.key()]; s != nil {
		if s.bucket != nil {
			s.bucket.SignAs(at.Account)
		}
		return s, nil
	}
	if len(r.sites) == maxSites {
		return nil, fmt.Errorf("%d targets have been used since mounting; run: longdrawer unmount && longdrawer mount", maxSites)
	}
	s := &Site{opts: &r.opts, at: at, turn: make(chan struct{}, 1)}
	switch at.Kind {
	case Member:
		s.target = &member{opts: &r.opts, address: at.Place}
	case Bucket:
		var err error
		if s.bucket, err = medium.OpenBucket(at.Account, at.Place, at.Prefix); err != nil {
			return nil, err
		}
		s.useMedium(s.bucket)
	case Folder:
		s.useMedium(medium.Folder(at.Place))
	}
	r.sites[at.key()] = s
	return s, nil
}

// Sites lists the targets, by name.
func (r *Rendezvous) Sites() (sites []*Site) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, key := range slices.Sorted(maps.Keys(r.sites)) {
		sites = append(sites, r.sites[key])
	}
	return sites
}

// Close drops idle connections.
func (r *Rendezvous) Close() error {
	for _, s := range r.Sites() {
		if s.bucket != nil {
			s.bucket.Close()
		}
	}
	return nil
}

// FetchChunks stores those of the chunks that a folder or bucket holds. The error is content.ErrMissing unless that is
// all of them.
func (r *Rendezvous) FetchChunks(ctx context.Context, chunks []content.Chunk) error {
	hashes, failure := content.Hashes(chunks), content.ErrMissing
	for _, refresh := range []bool{false, true} {
		for _, s := range r.Sites() {
			if s.vault == nil || refresh && !s.refresh(ctx) {
				continue
			}
			if err := s.vault.ReadChunks(ctx, hashes, r.opts.Content.ReceiveAll); err != nil {
				failure = fmt.Errorf("%w: %s: %w", content.ErrMissing, s.at, err)
			}
			if hashes = slices.DeleteFunc(hashes, r.opts.Content.Has); len(hashes) == 0 {
				return nil
			}
		}
	}
	return failure
}
