package rendezvous

import (
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"slices"

	"longdrawer/store/content"
	"longdrawer/store/id"
	"longdrawer/store/ledger"
	"longdrawer/store/roster"
	"longdrawer/sync/exchange"
	"longdrawer/sync/peer"
)

// maxVisitors is how many requests are served at once, each of which may hold maxBody.
const maxVisitors = 4

// host is this machine as another's target.
type host struct {
	*Options
	slots chan struct{}
}

// Host lets other members sync with this machine by its address.
func (r *Rendezvous) Host() {
	h := host{&r.opts, make(chan struct{}, maxVisitors)}
	route(h, "survey", h.survey)
	route(h, "read-chunks", h.readChunks)
	route(h, "lacking-chunks", h.lackingChunks)
	route(h, "write-chunks", h.writeChunks)
	route(h, "lacking-segments", h.lackingSegments)
	route(h, "write-segments", h.writeSegments)
	route(h, "commit", h.commit)
}

func route[In, Out any](h host, name string, serve func(caller id.Machine, in In) (Out, error)) {
	h.Net.Handle("POST /visit/"+name, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		select {
		case <-r.Context().Done():
			return
		case h.slots <- struct{}{}:
			defer func() { <-h.slots }()
		}
		var in In
		body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxBody))
		if err == nil {
			err = json.Unmarshal(body, &in)
		}
		if err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		out, err := serve(peer.Caller(r), in)
		if err != nil {
			http.Error(w, err.Error(), http.StatusInternalServerError)
			return
		}
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(out) // the caller finds it cut short
	}))
}

func (h host) shares(caller id.Machine) bool {
	return h.Fleet.View().Shares(roster.Drawer, h.Fleet.Self(), caller)
}

func (h host) refuses(caller id.Machine) bool { return !h.shares(caller) || h.Content.Space().Low() }

func (h host) survey(caller id.Machine, _ struct{}) (standing, error) {
	err := h.publish()
	gossip := h.Exchange.Gossip(nil)
	return standing{h.Ledger.Heads(), h.Tree.Progress().Whole, gossip, h.refuses(caller)}, err
}

func (h host) readChunks(caller id.Machine, hashes []id.Hash) (chunks []content.Delivery, _ error) {
	size := 0
	for _, hash := range hashes {
		if size > 2*batchSize || !h.shares(caller) {
			break
		}
		if wire, err := h.Content.Wire(hash); err == nil {
			chunks, size = append(chunks, content.Delivery{Hash: hash, Wire: wire}), size+len(wire)
		}
	}
	return chunks, nil
}

func (h host) lackingChunks(_ id.Machine, hashes []id.Hash) ([]id.Hash, error) {
	return slices.DeleteFunc(hashes, h.Content.Has), nil
}

func (h host) writeChunks(caller id.Machine, chunks []content.Delivery) (refused bool, err error) {
	if h.refuses(caller) {
		return true, nil
	}
	return false, h.Content.ReceiveAll(chunks)
}

func (h host) lackingSegments(_ id.Machine, theirs heads) ([]ledger.Span, error) {
	return h.Ledger.Lacks(theirs), nil
}

func (h host) writeSegments(_ id.Machine, segments [][]byte) (struct{}, error) {
	return struct{}{}, h.Ledger.Receive(segments...)
}

func (h host) commit(_ id.Machine, gossip exchange.Gossip) (exchange.Gossip, error) {
	err := errors.Join(h.Fleet.Refresh(), h.Tree.CatchUp(), h.Exchange.Hear(gossip), h.Exchange.Confirm())
	return h.Exchange.Gossip(nil), err
}
