// Package swarm moves chunks between machines. One scheduler serves the drawer and the blobs: a read that someone
// waits for goes first, then read-ahead, then background downloads, which go rarest first over several peers.
package swarm

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"net/netip"
	"sync"

	"longdrawer/store/content"
	"longdrawer/store/id"
	"longdrawer/sync/throttle"
)

var (
	// ErrUnavailable reports content that no machine in reach would give.
	ErrUnavailable = errors.New("no machine in reach has this content")
	// ErrRefused reports a topic that this machine may not fetch.
	ErrRefused = errors.New("this machine is gated out of this content, or it is no longer offered")
)

// Topic is what a chunk is wanted for: the SHA-256 of a blob, or Drawer. Gates and revocations apply to topics.
type Topic id.Hash

// Drawer is the topic of every file in the drawer.
var Drawer Topic

func (t Topic) String() string {
	if t == Drawer {
		return "drawer"
	}
	return id.Hash(t).String()
}

// Peer is another member of the fleet.
type Peer struct {
	Machine id.Machine
	Addr    netip.AddrPort // zero if unknown
	Linked  bool
}

// Network is the way to the other members. Its methods are safe for concurrent use.
type Network interface {
	// Do sends a request whose URL is a bare path, and streams the reply.
	Do(ctx context.Context, m id.Machine, req *http.Request) (*http.Response, error)
	// Members lists every other member. The caller must not change the list.
	Members() []Peer
	// Learn suggests an address for m.
	Learn(m id.Machine, addr netip.AddrPort)
}

// Policy is what the rest of the daemon knows about a topic. Its methods are quick, and safe for concurrent use.
type Policy interface {
	// Allows reports whether m may fetch or serve the topic.
	Allows(t Topic, m id.Machine) bool
	// Holders lists machines that should have all of the topic.
	Holders(t Topic) []id.Machine
	// Seek asks the network at large who has the topic. Answers come back through Swarm.Heard.
	Seek(t Topic)
	// Fallback stores chunks from somewhere other than a peer. It returns ErrUnavailable if there is no such place,
	// with content.ErrMissing if there is one that lacks some. It alone may block.
	Fallback(ctx context.Context, t Topic, chunks []content.Chunk) error
	// Arrived tells of chunks that were just stored for the topic.
	Arrived(t Topic, chunks []content.Chunk)
}

// Options are the parts that a Swarm works with. Throttle may be nil.
type Options struct {
	Self     id.Machine
	Store    *content.Store
	Network  Network
	Policy   Policy
	Throttle *throttle.Throttle
	Log      *slog.Logger
}

// Swarm is the scheduler and the server of chunks. It is safe for concurrent use.
type Swarm struct {
	self     id.Machine
	store    *content.Store
	network  Network
	policy   Policy
	throttle *throttle.Throttle
	log      *slog.Logger

	peers     *directory
	board     *board
	flights   flights
	reads     *reads
	followers followers

	life   context.Context // of work that outlives the call that started it
	stop   context.CancelFunc
	lifeMu sync.Mutex
	work   sync.WaitGroup
}

// New returns a swarm that works at once. Close it when done.
func New(o Options) *Swarm {
	s := &Swarm{
		self: o.Self, store: o.Store, network: o.Network, policy: o.Policy, throttle: o.Throttle, log: o.Log,
		peers: newDirectory(), board: newBoard(), reads: newReads(),
	}
	s.life, s.stop = context.WithCancel(context.Background())
	return s
}

// Close ends the reads under way and waits for them.
func (s *Swarm) Close() {
	s.lifeMu.Lock()
	s.stop()
	s.lifeMu.Unlock()
	s.work.Wait()
}

// spawn runs fn in the background, unless the swarm is closed.
func (s *Swarm) spawn(fn func()) bool {
	if !s.enter() {
		return false
	}
	go func() {
		defer s.work.Done()
		fn()
	}()
	return true
}

// enter adds one to the work that Close waits for, unless the swarm is closed.
func (s *Swarm) enter() bool {
	s.lifeMu.Lock()
	defer s.lifeMu.Unlock()
	if s.life.Err() != nil {
		return false
	}
	s.work.Add(1)
	return true
}

// linkTo returns the throttle of the interface that leads to m.
func (s *Swarm) linkTo(m id.Machine) *throttle.Link {
	for _, p := range s.network.Members() {
		if p.Machine == m {
			return s.throttle.Toward(p.Addr.Addr())
		}
	}
	return nil
}
