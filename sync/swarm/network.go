package swarm

import (
	"net/http"
	"sync"

	"longdrawer/store/id"
	"longdrawer/sync/peer"
)

// peerNetwork is a peer.Net that remembers its list of members, which every request consults.
type peerNetwork struct {
	*peer.Net

	mu      sync.Mutex
	members []Peer
	stale   <-chan struct{}
}

// Over returns the Network that runs over n.
func Over(n *peer.Net) Network {
	stale := make(chan struct{})
	close(stale)
	return &peerNetwork{Net: n, stale: stale}
}

func (n *peerNetwork) Members() []Peer {
	n.mu.Lock()
	defer n.mu.Unlock()
	select {
	case <-n.stale:
		n.stale, n.members = n.Changed(), nil
		for _, p := range n.Peers() {
			n.members = append(n.members, Peer{p.Machine, p.Addr, p.State == peer.Linked})
		}
	default:
	}
	return n.members
}

// Handler answers a request from a member.
type Handler func(from id.Machine, w http.ResponseWriter, r *http.Request)

// ServeHTTP is for a route of a peer.Net.
func (h Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) { h(peer.Caller(r), w, r) }
