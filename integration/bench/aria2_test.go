//go:build bench

package bench_test

import (
	"crypto/sha1" // what BitTorrent names pieces by
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"longdrawer/integration/lab"
)

const (
	pieceSize = 256 << 10
	// Nothing but the lab's own tracker is used to find peers.
	aria2 = `exec aria2c --no-conf --quiet --enable-dht=false --enable-dht6=false --bt-enable-lpd=false --disable-ipv6 ` +
		`--listen-port=6881 --seed-ratio=0 --file-allocation=none --bt-request-peer-speed-limit=100M --bt-tracker-interval=1 `
)

func aria2FanOut(t *trial) {
	var machines []*lab.Machine
	for _, name := range fanNames(8) {
		machines = append(machines, t.Machine(name))
	}
	f, tracker := newFan(t, machines), new(tracker)
	torrent, hook := filepath.Join(t.Dir, "app.torrent"), filepath.Join(t.Dir, "done.sh")
	t.Must(os.WriteFile(torrent, torrentOf(lab.RandomBytes(1, fanSize), tracker.start(t)), 0o600))
	t.Must(os.WriteFile(hook, []byte("#!/bin/sh\n: >\"$3.done\"\n"), 0o700))

	f.seeder.Start(aria2+`--bt-seed-unverified "$1"`, torrent)
	t.Until("the seeder to announce itself", func() bool { return len(tracker.list()) > 0 })
	f.race(func() {
		for _, m := range f.receivers {
			m.Start(aria2+`--on-bt-download-complete="$2" "$1"`, torrent, hook)
		}
		for _, m := range f.receivers {
			t.spin("aria2 to finish", func() bool { return lab.Exists(filepath.Join(m.Home, "app.done")) })
		}
	})
	for _, m := range f.receivers {
		t.WantSum(filepath.Join(m.Home, "app"), f.sum)
	}
}

func torrentOf(data []byte, announce string) []byte {
	var pieces []byte
	for piece := range slices.Chunk(data, pieceSize) {
		sum := sha1.Sum(piece)
		pieces = append(pieces, sum[:]...)
	}
	return fmt.Appendf(nil, "d8:announce%d:%s4:infod6:lengthi%de4:name3:app12:piece lengthi%de6:pieces%d:%see",
		len(announce), announce, len(data), pieceSize, len(pieces), pieces)
}

// tracker tells each BitTorrent client of all that have announced themselves.
type tracker struct {
	mu    sync.Mutex
	hosts []netip.Addr
}

func (tr *tracker) start(t *trial) (url string) {
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", net.JoinHostPort(t.Gateway(1), "0"))
	t.Must(err)
	server := httptest.NewUnstartedServer(tr)
	t.Must(server.Listener.Close())
	server.Listener = listener
	server.Start()
	t.Cleanup(server.Close)
	return server.URL + "/announce"
}

func (tr *tracker) list() []netip.Addr {
	tr.mu.Lock()
	defer tr.mu.Unlock()
	return slices.Clone(tr.hosts)
}

func (tr *tracker) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	caller := netip.MustParseAddrPort(r.RemoteAddr).Addr()
	tr.mu.Lock()
	if !slices.Contains(tr.hosts, caller) {
		tr.hosts = append(tr.hosts, caller)
	}
	tr.mu.Unlock()
	var peers []byte
	for _, host := range tr.list() {
		if host != caller {
			peers = append(append(peers, host.AsSlice()...), 6881>>8, 6881&0xff)
		}
	}
	_, _ = fmt.Fprintf(w, "d8:intervali1e5:peers%d:%se", len(peers), peers)
}
