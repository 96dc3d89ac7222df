package swarm

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"

	"longdrawer/store/id"
	"longdrawer/sync/throttle"
)

// peerStall is how long a peer may send nothing before it is given up on. It is longer than a quiet watch.
const peerStall = watchTime + 2*time.Second

var (
	errStalled  = errors.New("the peer stopped sending")
	errDeclined = errors.New("the peer declined")
)

// reply is a response body that counts its bytes, and fails when the peer stalls.
type reply struct {
	ctx    context.Context
	cancel context.CancelCauseFunc
	body   io.ReadCloser
	stall  *time.Timer
	link   *throttle.Link
	flight *flight // nil for a watch
}

// post sends a list of hashes to one of m's routes for t. The caller closes the reply.
func (s *Swarm) post(ctx context.Context, m id.Machine, t Topic, route string, hashes []id.Hash) (*reply, error) {
	r := &reply{body: http.NoBody}
	r.ctx, r.cancel = context.WithCancelCause(ctx)
	r.stall = time.AfterFunc(peerStall, func() { r.cancel(errStalled) })
	req, err := http.NewRequestWithContext(r.ctx, http.MethodPost, "/chunks/"+t.String()+route, bytes.NewReader(encodeHashes(hashes)))
	if err != nil {
		r.close()
		return nil, err
	}
	req.Header["Idempotency-Key"] = nil      // lets net/http try again if a pooled connection has died
	resp, err := s.network.Do(r.ctx, m, req) //nolint:bodyclose // reply.close does
	if err != nil {
		r.close()
		return nil, err
	}
	r.body, r.link = resp.Body, s.linkTo(m)
	s.meet(resp.Header, t)
	if resp.StatusCode != http.StatusOK {
		r.drain()
		r.close()
		return nil, fmt.Errorf("%w: status %d", errDeclined, resp.StatusCode)
	}
	return r, nil
}

func (r *reply) Read(p []byte) (int, error) {
	bulk := r.flight != nil && r.flight.class == classBulk
	if bulk && r.link.Limited(throttle.Receive) {
		p = p[:min(len(p), throttle.Piece)]
	}
	r.stall.Reset(peerStall)
	n, err := r.body.Read(p)
	r.stall.Stop()
	r.link.Count(throttle.Receive, n)
	if r.flight != nil && n > 0 {
		r.flight.lastByte.Store(time.Now().UnixNano())
	}
	if bulk && err == nil {
		err = r.link.Wait(r.ctx, throttle.Receive, n)
	}
	return n, err
}

// drain reads to the end of a reply that should have nothing more to say, so that its connection is used again.
func (r *reply) drain() { _, _ = io.CopyN(io.Discard, r, 1<<10) }

func (r *reply) close() {
	r.stall.Stop()
	_ = r.body.Close()
	r.cancel(nil)
}

// judge records how a request to m ended. What we cancelled, or failed to store, is not the peer's fault.
func (s *Swarm) judge(ctx context.Context, m id.Machine, err error) {
	switch {
	case err == nil, errors.Is(err, errDeclined):
		s.peers.answered(m)
	case errors.Is(err, errBadBytes), errors.Is(err, errProtocol):
		s.log.Warn("setting aside a peer that sent bad bytes", "peer", m.Short(), "err", err)
		s.peers.setAside(m)
	case ctx.Err() == nil && !errors.Is(err, errStore):
		s.log.Debug("a chunk request failed", "peer", m.Short(), "err", err)
		s.peers.failed(m)
	}
}

// watchMode is the query of a watch.
type watchMode string

const (
	watchOnce   watchMode = "?once"
	watchUntil  watchMode = ""
	watchFollow watchMode = "?follow"
)

// watchPeer hands each batch of m's news about hashes to tell, until m ends the watch.
func (s *Swarm) watchPeer(ctx context.Context, m id.Machine, t Topic, mode watchMode, hashes []id.Hash, tell func([]news)) (err error) {
	defer func() { s.judge(ctx, m, err) }()
	r, err := s.post(ctx, m, t, "/watch"+string(mode), hashes)
	if err != nil {
		return err
	}
	defer r.close()
	for {
		batch, err := readNews(r, len(hashes))
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		tell(batch)
	}
}
