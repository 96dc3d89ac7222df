// Package exchange keeps linked machines' ledgers equal, and tracks what each machine has confirmed that it holds.
//
// A machine pushes its own new segments to its links, with their small content. It announces every other change of its
// heads, and whoever lacks those segments pulls them. docs/formats/exchange.md has the messages.
package exchange

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"sync"
	"time"

	"longdrawer/store/bell"
	"longdrawer/store/content"
	"longdrawer/store/id"
	"longdrawer/store/kv"
	"longdrawer/store/ledger"
	"longdrawer/sync/peer"
	"longdrawer/sync/trust"
)

// Views is the state derived from the ledger, of which the drawer is the part that needs content.
type Views interface {
	// Progress says, for each author, how many leading events are applied with all their content here, and how many
	// local changes have no event yet.
	Progress() (whole map[id.Machine]uint64, unsent int)
	// Changed is closed when Progress may next differ.
	Changed() <-chan struct{}
	// Publish makes events of the local changes that need wait no longer.
	Publish() error
	// CatchUp returns once every view, and the kernel's cache of it, shows the events that are ready.
	CatchUp(ctx context.Context) error
	// NewContent is the content that an event brings, or the zero Ref.
	NewContent(ledger.Entry) content.Ref
}

// Options configures an Exchange. LowDisk, Now and Log are optional.
type Options struct {
	DB      *kv.DB
	Ledger  *ledger.Ledger
	Content *content.Store
	Fleet   *trust.Fleet
	Views   Views
	LowDisk func() bool // this machine takes no content for now
	Now     func() time.Time
	Log     *slog.Logger
}

// Exchange is safe for concurrent use. Without Attach and Run it still answers from what it has stored.
type Exchange struct {
	opts  Options
	self  id.Machine
	board *board
	net   *peer.Net

	confirming sync.Mutex // held while this machine's row is renewed

	speak   bell.Bell // there may be something to say to a link
	listen  bell.Bell // there may be something to pull
	changed bell.Bell // what Standing or Confirmed say may have changed

	mu      sync.Mutex // guards what follows, and the links and rounds themselves
	links   map[id.Machine]*link
	pulling map[id.Machine]struct{} // chains that some link is fetching
	rounds  rounds
	rifts   map[id.Machine]rift
	life    context.Context // ends the goroutines that the network's callbacks start
	stop    context.CancelFunc
	workers sync.WaitGroup
}

// Open loads what the other machines had confirmed when this one last ran.
func Open(opts Options) (*Exchange, error) {
	if opts.Now == nil {
		opts.Now = time.Now
	}
	if opts.LowDisk == nil {
		opts.LowDisk = func() bool { return false }
	}
	if opts.Log == nil {
		opts.Log = slog.New(slog.DiscardHandler)
	}
	x := &Exchange{
		opts: opts, self: opts.Ledger.Self(),
		links: map[id.Machine]*link{}, pulling: map[id.Machine]struct{}{}, rounds: newRounds(),
		rifts: map[id.Machine]rift{},
	}
	var err error
	if x.board, err = loadBoard(opts.DB, tagOf(x.self)); err != nil {
		return nil, fmt.Errorf("load what other machines have confirmed: %w", err)
	}
	return x, nil
}

// Attach registers the exchange with a network that has yet to run. Run must follow.
func (x *Exchange) Attach(net *peer.Net) {
	x.net = net
	x.life, x.stop = context.WithCancel(context.Background())
	net.Handle(pullRoute, http.HandlerFunc(x.servePull))
	net.OnMessage(noteTopic, x.onNote)
	net.OnMessage(pushTopic, x.onPush)
	net.OnLink(x.onLink)
}

// Run exchanges with linked machines until ctx ends.
func (x *Exchange) Run(ctx context.Context) error {
	var loops sync.WaitGroup
	loops.Go(func() { x.keepSpeaking(ctx) })
	loops.Go(func() { x.keepConfirming(ctx) })
	loops.Go(func() { x.keepSaving(ctx) })
	loops.Wait()
	x.mu.Lock()
	x.stop()
	x.mu.Unlock()
	x.workers.Wait()
	x.save()
	return nil
}

// spawn starts a goroutine that Run waits for, unless Run is ending. The caller holds x.mu.
func (x *Exchange) spawn(work func()) {
	if x.life.Err() == nil {
		x.workers.Go(work)
	}
}

// Changed is closed when Standing or Confirmed may next answer differently.
func (x *Exchange) Changed() <-chan struct{} { return x.changed.Wait() }
