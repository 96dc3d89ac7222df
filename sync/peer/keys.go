package peer

import (
	"context"
	"io"
	"net/http"
	"time"

	"longdrawer/store/id"
	"longdrawer/sync/trust"
)

const (
	keysPath  = "/peer/keys"
	keysRetry = 2 * time.Second
)

func (n *Net) serveKeys(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", "application/octet-stream")
	_, _ = w.Write(n.fleet.Envelope(Caller(r))) // the caller will ask again
}

// fetchKeys asks peers for a fleet key that was not sealed for this machine, as when it joined while the founder,
// unaware of it, expelled another.
func (n *Net) fetchKeys(ctx context.Context) {
	for {
		changed := n.fleet.Changed()
		var retry <-chan time.Time
		if n.lacksKey() {
			retry = time.After(keysRetry)
			for _, m := range n.Linked() {
				if n.askKeys(ctx, m) == nil && !n.lacksKey() {
					break
				}
			}
		}
		select {
		case <-ctx.Done():
			return
		case <-changed:
		case <-retry:
		}
	}
}

func (n *Net) lacksKey() bool {
	_, err := n.fleet.Key()
	return err != nil && n.fleet.Check(n.Self()) == nil
}

func (n *Net) askKeys(ctx context.Context, m id.Machine) error {
	ctx, cancel := context.WithTimeout(ctx, handshakeTimeout)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, keysPath, nil)
	if err != nil {
		return err
	}
	resp, err := n.Do(ctx, m, req)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	envelope, err := io.ReadAll(io.LimitReader(resp.Body, int64(trust.MaxEnvelope)))
	if err != nil {
		return err
	}
	return n.fleet.OpenEnvelope(envelope)
}
