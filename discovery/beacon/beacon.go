// Package beacon is how the machines of a fleet meet on a local network: encrypted multicast on every interface.
// It knows nothing of files. What it hears is a hint, and TLS decides whom to trust.
package beacon

import (
	"context"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"golang.org/x/time/rate"

	"longdrawer/store/bell"
	"longdrawer/store/id"
)

const (
	minInterval = 3 * time.Second
	maxInterval = 20 * time.Second
	// perMachine stretches the interval in a large fleet, so that a machine hears about ten announcements a second.
	perMachine = 100 * time.Millisecond
	// minGap is the least time between two announcements, however many are asked for.
	minGap = 250 * time.Millisecond
	// runBits is how much of a generation stays the same for a whole run. The rest counts network changes.
	runBits = 40
)

// Announcement says that a machine is running.
type Announcement struct {
	Machine  id.Machine // this machine's own id only if some other process announces it: a clone
	Addr     netip.AddrPort
	Digest   [16]byte
	Returned bool // it has just started, changed its network, or been silent for a while
}

// Blobs says what a machine has and what it wants.
type Blobs struct {
	Machine    id.Machine
	Addr       netip.AddrPort
	Have, Want []Tag
}

// Options configures New.
type Options struct {
	Self id.Machine
	// Listen is where this machine takes connections. An address in it limits multicast to that address's
	// interface, and so a loopback address turns multicast off.
	Listen   netip.AddrPort
	Keys     func() [][32]byte // the one to send with first; any of them is accepted
	Machines func() int        // the size of the fleet
	Changed  func()            // called when interfaces or addresses may have changed
	Log      *slog.Logger
}

// Beacon is safe for concurrent use. Its handlers must be quick.
type Beacon struct {
	opts  Options
	hurry chan struct{}
	rekey *rate.Limiter // of looks for a new key, which strangers can cause

	mu             sync.Mutex
	sockets        map[attachment]*socket
	secrets        [][32]byte
	keys           []key
	generation     uint64
	counter        uint64
	senders        *simplelru.LRU[sender, *history]
	limiter        *rate.Limiter
	report         Report
	digest         func() [16]byte
	onAnnouncement []func(Announcement)
	onBlobs        []func(Blobs)
}

// New makes a Beacon, which sends and hears nothing before Run.
func New(opts Options) *Beacon {
	senders, _ := simplelru.NewLRU[sender, *history](maxSenders, nil) // the size is positive
	return &Beacon{
		opts:       opts,
		hurry:      make(chan struct{}, 1),
		rekey:      rate.NewLimiter(maxRekeys, maxRekeys),
		sockets:    map[attachment]*socket{},
		generation: rand.Uint64() << (64 - runBits),
		senders:    senders,
		limiter:    rate.NewLimiter(maxRate, maxRate),
		digest:     func() (none [16]byte) { return none },
	}
}

// SetDigest gives the function that sums up this machine's state for each announcement.
func (b *Beacon) SetDigest(digest func() [16]byte) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.digest = digest
}

// OnAnnouncement adds a handler for other machines' announcements.
func (b *Beacon) OnAnnouncement(handler func(Announcement)) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.onAnnouncement = append(b.onAnnouncement, handler)
}

// OnBlobs adds a handler for what other machines have and want.
func (b *Beacon) OnBlobs(handler func(Blobs)) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.onBlobs = append(b.onBlobs, handler)
}

// SendBlob tells the local network, once, that this machine has a blob or else wants it.
func (b *Beacon) SendBlob(tag Tag, have bool) {
	p := packet{channel: blobChannel, want: []Tag{tag}}
	if have {
		p.have, p.want = p.want, nil
	}
	b.send(p)
}

// Announce brings the next announcement forward, as when the keys have changed.
func (b *Beacon) Announce() {
	select {
	case b.hurry <- struct{}{}:
	default:
	}
}

// Run announces and listens until ctx ends. Trouble with an interface shows in Report, and stops nothing.
func (b *Beacon) Run(ctx context.Context) error {
	if b.opts.Listen.Addr().IsLoopback() {
		<-ctx.Done()
		return nil
	}
	b.refreshKeys()
	var tasks sync.WaitGroup
	tasks.Go(func() { b.followInterfaces(ctx) })
	b.keepAnnouncing(ctx)
	tasks.Wait()
	return nil
}

// keepAnnouncing repeats a hurried announcement soon, and then ever more slowly, so that a lost packet costs little.
func (b *Beacon) keepAnnouncing(ctx context.Context) {
	for gap := minGap; ; {
		select {
		case <-ctx.Done():
			return
		case <-b.hurry:
			gap = minGap
		case <-time.After(gap - gap/8 + rand.N(gap/4)):
			gap = min(4*gap, b.interval())
		}
		b.mu.Lock()
		digest := b.digest
		b.mu.Unlock()
		b.send(packet{channel: drawerChannel, have: []Tag{digest()}})
		bell.Pause(ctx, minGap)
	}
}

func (b *Beacon) interval() time.Duration {
	return min(max(minInterval, time.Duration(b.opts.Machines())*perMachine), maxInterval)
}

func (b *Beacon) refreshKeys() {
	secrets := b.opts.Keys()
	b.mu.Lock()
	defer b.mu.Unlock()
	if slices.Equal(secrets, b.secrets) {
		return
	}
	b.secrets, b.keys = secrets, nil
	for _, secret := range secrets {
		b.keys = append(b.keys, newKey(secret))
	}
}

func (b *Beacon) send(p packet) {
	b.refreshKeys()
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.keys) == 0 {
		return
	}
	b.counter++
	p.machine, p.port, p.generation, p.counter = b.opts.Self, b.opts.Listen.Port(), b.generation, b.counter
	raw := p.seal(b.keys[0])
	for at, s := range b.sockets {
		if at.channel == p.channel {
			s.send(raw)
		}
	}
}
