package beacon

import (
	"context"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"
)

const (
	// settleTime lets a burst of changes to the interfaces end.
	settleTime = 50 * time.Millisecond
	// retryTime is the wait after a socket could not be made, and between looks if the kernel gives no notice.
	retryTime = 10 * time.Second
)

// attachment is one channel on one interface at one address. If any of them changes, so does the socket.
type attachment struct {
	channel channel
	index   int
	name    string
	source  netip.Addr
}

// followInterfaces keeps a socket on each attachment until ctx ends.
func (b *Beacon) followInterfaces(ctx context.Context) {
	var tasks sync.WaitGroup
	defer tasks.Wait()
	defer func() { _ = b.attach(nil, &tasks) }() // closing cannot fail

	changes, watchErr := watchInterfaces(ctx, &tasks)
	for {
		attachments, err := b.attachments()
		if err == nil {
			err = b.attach(attachments, &tasks)
		}
		b.setTrouble(err)
		b.opts.Changed()
		var retry <-chan time.Time
		if err != nil || watchErr != nil {
			retry = time.After(retryTime)
		}
		select {
		case <-ctx.Done():
			return
		case <-retry:
		case <-changes:
			time.Sleep(settleTime)
		}
	}
}

func (b *Beacon) setTrouble(err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if err != nil && b.report.Err == nil {
		b.opts.Log.Warn("cannot use multicast", "error", err)
	}
	b.report.Err = err
}

// attachments names each interface by index, so the default route, which a VPN may have taken, plays no part.
func (b *Beacon) attachments() (all []attachment, err error) {
	const needed = net.FlagUp | net.FlagRunning | net.FlagMulticast
	interfaces, err := net.Interfaces()
	for _, ifi := range interfaces {
		if ifi.Flags&needed != needed || ifi.Flags&(net.FlagLoopback|net.FlagPointToPoint) != 0 {
			continue
		}
		if source, ok := b.sourceOn(ifi); ok {
			all = append(all, attachment{drawerChannel, ifi.Index, ifi.Name, source}, attachment{blobChannel, ifi.Index, ifi.Name, source})
		}
	}
	return all, err
}

// sourceOn picks an IPv4 address of the interface at which this machine listens.
func (b *Beacon) sourceOn(ifi net.Interface) (netip.Addr, bool) {
	addrs, _ := ifi.Addrs() // it may have just gone
	listen := b.opts.Listen.Addr()
	for _, addr := range addrs {
		prefix, _ := netip.ParsePrefix(addr.String()) // a zero one fails the test below
		if ip := prefix.Addr(); ip.Is4() && (listen.IsUnspecified() || ip == listen) {
			return ip, true
		}
	}
	return netip.Addr{}, false
}

// attach closes the sockets that are not wanted and opens those that are.
func (b *Beacon) attach(wanted []attachment, readers *sync.WaitGroup) (failure error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	maps.DeleteFunc(b.sockets, func(at attachment, s *socket) bool {
		gone := !slices.Contains(wanted, at)
		if gone {
			s.close()
		}
		return gone
	})
	for _, at := range wanted {
		if b.sockets[at] != nil {
			continue
		}
		s, err := openSocket(at)
		if err != nil {
			failure = fmt.Errorf("%s: %w", at.name, err)
			continue
		}
		b.sockets[at] = s
		b.generation++
		readers.Go(func() { s.read(b.hear) })
		b.Announce()
	}
	return failure
}
