package rendezvous

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"slices"
	"time"

	"longdrawer/store/content"
	"longdrawer/store/id"
	"longdrawer/store/ledger"
	"longdrawer/sync/exchange"
	"longdrawer/sync/vault"
)

const (
	// maxBody limits a request or a reply. A batch of content is under half of it, in base64.
	maxBody = 16 << 20
	// callTime allows a batch about 10 kB/s.
	callTime = 10 * time.Minute
)

// standing is a member's answer to a survey.
type standing struct {
	Heads    heads                 `json:"heads"`
	Whole    map[id.Machine]uint64 `json:"whole"`
	Gossip   exchange.Gossip       `json:"gossip"`
	Refusing bool                  `json:"refusing"` // it takes no content from the caller
}

// member is another machine of the fleet as a target. host.go is the other end.
type member struct {
	opts    *Options
	address string
	machine id.Machine
	standing
}

func call[In, Out any](ctx context.Context, m *member, route string, in In) (out Out, err error) {
	ctx, cancel := context.WithTimeout(ctx, callTime)
	defer cancel()
	body, err := json.Marshal(in)
	if err != nil {
		return out, err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, "/visit/"+route, bytes.NewReader(body))
	if err != nil {
		return out, err
	}
	reply, err := m.opts.Net.Do(ctx, m.machine, request)
	if err != nil {
		return out, fmt.Errorf("%s: %w", m.address, err)
	}
	defer reply.Body.Close()
	if reply.StatusCode != http.StatusOK {
		why, _ := io.ReadAll(io.LimitReader(reply.Body, 512)) // only to explain
		return out, fmt.Errorf("%s answered %d: %q", m.address, reply.StatusCode, bytes.TrimSpace(why))
	}
	if body, err = io.ReadAll(io.LimitReader(reply.Body, maxBody)); err == nil {
		err = json.Unmarshal(body, &out)
	}
	if err != nil {
		return out, fmt.Errorf("read the reply of %s: %w", m.address, err)
	}
	return out, nil
}

func (m *member) Survey(ctx context.Context) (sets []heads, err error) {
	if m.machine, err = m.opts.Net.Dial(ctx, m.address); err != nil {
		return nil, fmt.Errorf("no member of this fleet answers at %s (run longdrawer status there): %w", m.address, err)
	}
	m.standing, err = call[struct{}, standing](ctx, m, "survey", struct{}{})
	return []heads{m.Heads}, err
}

func (m *member) ReadSegments(ctx context.Context, span ledger.Span, take func([][]byte) error) error {
	return exchange.Fetch(ctx, m.opts.Net, m.machine, span, take)
}

func (m *member) ReadChunks(ctx context.Context, hashes []id.Hash, take func([]content.Delivery) error) error {
	if len(hashes) == 0 {
		return nil
	}
	chunks, err := call[[]id.Hash, []content.Delivery](ctx, m, "read-chunks", hashes)
	if err != nil {
		return err
	}
	return take(slices.DeleteFunc(chunks, func(c content.Delivery) bool { return !slices.Contains(hashes, c.Hash) }))
}

func (m *member) Gossip() exchange.Gossip { return m.standing.Gossip }

func (m *member) Prepare(func(func(id.Hash)) (bool, error)) (vault.Progress, error) {
	return vault.Progress{Whole: m.Whole}, nil
}

func (m *member) LackingChunks(ctx context.Context, hashes []id.Hash) ([]id.Hash, error) {
	if m.Refusing {
		return nil, nil
	}
	lacking, err := call[[]id.Hash, []id.Hash](ctx, m, "lacking-chunks", hashes)
	return slices.DeleteFunc(slices.Clone(hashes), func(h id.Hash) bool { return !slices.Contains(lacking, h) }), err
}

func (m *member) WriteChunks(ctx context.Context, chunks []content.Delivery) (err error) {
	m.Refusing, err = call[[]content.Delivery, bool](ctx, m, "write-chunks", chunks)
	return err
}

func (m *member) LackingSegments(ctx context.Context, ours heads) ([]ledger.Span, error) {
	return call[heads, []ledger.Span](ctx, m, "lacking-segments", ours)
}

func (m *member) WriteSegments(ctx context.Context, _ ledger.Span, segments [][]byte) error {
	_, err := call[[][]byte, struct{}](ctx, m, "write-segments", segments)
	return err
}

func (m *member) Commit(ctx context.Context, _ vault.Progress, gossip exchange.Gossip) (err error) {
	m.standing.Gossip, err = call[exchange.Gossip, exchange.Gossip](ctx, m, "commit", gossip)
	return err
}
