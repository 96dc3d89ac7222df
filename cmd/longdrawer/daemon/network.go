package daemon

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"longdrawer/discovery/beacon"
	"longdrawer/discovery/known"
	"longdrawer/store/bell"
	"longdrawer/store/durable"
	"longdrawer/sync/peer"
)

const (
	// sparePorts are tried after the default one. They are below the range that outgoing connections draw from, so
	// the one that is taken now will be free at the next start.
	firstSparePort, lastSparePort = 1533, 1596
	// rememberPause gathers changes to the table of peers into one write.
	rememberPause = time.Second
)

func (d *daemon) openNetwork() error {
	listener, err := d.listen()
	if err != nil {
		return err
	}
	d.net = peer.New(peer.Options{Fleet: d.fleet, Listener: listener, Hosts: d.config.CrossSubnetPeers, Log: d.log})
	d.onClose(d.net.Close)
	d.beacon = beacon.New(beacon.Options{
		Self:     d.fleet.Self(),
		Listen:   d.net.Addr(),
		Keys:     d.beaconKeys,
		Machines: func() int { return len(d.fleet.View().Members()) },
		Changed:  d.net.NetworkChanged,
		Log:      d.log,
	})
	d.beacon.OnAnnouncement(func(a beacon.Announcement) {
		if a.Machine == d.fleet.Self() {
			d.net.Probe(a.Addr)
		} else {
			d.net.Heard(a.Machine, a.Addr, a.Returned)
		}
	})

	table := d.recallPeers(d.net)
	d.background("peers", d.net.Run)
	d.background("multicast", d.beacon.Run)
	d.background("remembered peers", func(ctx context.Context) error { d.rememberPeers(ctx, table); return nil })
	d.onStatus(d.reportNetwork)
	return nil
}

// beaconKeys has a machine with no link announce under the first key, which is the one that every member is sure to hold.
func (d *daemon) beaconKeys() (keys [][32]byte) {
	for _, key := range d.fleet.Keys() {
		keys = append(keys, key.Derive("multicast"))
	}
	if len(d.net.Linked()) == 0 {
		slices.Reverse(keys)
	}
	return keys
}

// listen takes the configured port if that is not the default. Otherwise it takes the one that it had last time, or
// the first that is free, and keeps it.
func (d *daemon) listen() (net.Listener, error) {
	host, port, _ := net.SplitHostPort(d.config.Listen) // an empty setting leaves both empty
	ports := []string{port}
	kept, _ := os.ReadFile(d.dir.Path("port")) // there is none at the first start
	if port == "" || port == "0" || port == strconv.Itoa(peer.DefaultPort) {
		ports = candidatePorts(strings.TrimSpace(string(kept)), port == "0")
	}
	var config net.ListenConfig
	config.SetMultipathTCP(false)
	for _, port = range ports {
		listener, err := config.Listen(context.Background(), "tcp", net.JoinHostPort(host, port))
		if errors.Is(err, syscall.EADDRINUSE) && len(ports) > 1 {
			continue
		}
		if err != nil {
			return nil, fmt.Errorf("cannot take connections from peers: %w; change or remove \"listen\" in %s", err, d.dir.Config())
		}
		_, port, _ = net.SplitHostPort(listener.Addr().String())
		if len(ports) > 1 && string(kept) != port+"\n" {
			if err := durable.WriteFile(d.dir.Path("port"), []byte(port+"\n")); err != nil {
				d.log.Warn("cannot remember the port", "error", err)
			}
		}
		return listener, nil
	}
	return nil, fmt.Errorf("no port is free for peers; set \"listen\" in %s", d.dir.Config())
}

func candidatePorts(kept string, anyPort bool) (ports []string) {
	if number, err := strconv.ParseUint(kept, 10, 16); err == nil && number >= 1024 {
		ports = append(ports, kept)
	}
	if !anyPort {
		ports = append(ports, strconv.Itoa(peer.DefaultPort))
	}
	for port := firstSparePort; port <= lastSparePort; port++ {
		ports = append(ports, strconv.Itoa(port))
	}
	return append(ports, "0")
}

// dialler is the daemon's network, or inside a command one that only dials. done saves what it has learnt.
func (d *daemon) dialler() (n *peer.Net, done func()) {
	if d.online {
		return d.net, func() {}
	}
	n = peer.New(peer.Options{Fleet: d.fleet, Hosts: d.config.CrossSubnetPeers, Log: d.log})
	table := d.recallPeers(n)
	return n, func() {
		_ = n.Close()
		d.savePeers(table.Save, n)
	}
}

func (d *daemon) recallPeers(n *peer.Net) *known.Table {
	table, err := known.Open(d.dir.Path("peers.json"))
	if err != nil {
		d.log.Warn("cannot read the remembered peers", "error", err)
	}
	for _, p := range table.Peers() {
		n.Remember(p.Machine, p.Addrs, p.Seen)
	}
	return table
}

func (d *daemon) rememberPeers(ctx context.Context, table *known.Table) {
	for ctx.Err() == nil {
		changed, rosterChanged := d.net.Changed(), d.fleet.Changed()
		d.savePeers(table.Update, d.net)
		bell.Pause(ctx, rememberPause)
		select {
		case <-ctx.Done():
		case <-changed:
		case <-rosterChanged:
		}
	}
	d.savePeers(table.Save, d.net)
}

func (d *daemon) savePeers(save func([]known.Peer) error, n *peer.Net) {
	var peers []known.Peer
	for _, p := range n.Peers() {
		if len(p.Addrs) > 0 {
			peers = append(peers, known.Peer{Machine: p.Machine, Addrs: p.Addrs, Seen: p.Seen})
		}
	}
	if err := save(peers); err != nil {
		d.log.Debug("cannot remember peers", "error", err) // a full disk is reported elsewhere
	}
}
