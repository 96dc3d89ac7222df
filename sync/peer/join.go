package peer

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"time"

	"longdrawer/store/id"
	"longdrawer/sync/trust"
)

const (
	joinPath       = "/peer/join"
	joinTimeout    = time.Minute
	maxJoinRequest = 1 << 10
	maxWelcome     = 32 << 20
)

type joinRequest struct {
	Secret trust.Secret `json:"secret"`
	Name   string       `json:"name"`
}

// Invite makes a token. It carries the given addresses, as host with an optional port, and then this machine's own.
func (n *Net) Invite(uses int, expires time.Time, addresses ...string) (trust.Token, error) {
	own, err := n.ownAddresses()
	if err != nil {
		return trust.Token{}, err
	}
	addresses = slices.Clone(addresses)
	for i, address := range addresses {
		addresses[i] = withPort(address, n.Addr().Port())
	}
	token, err := trust.NewToken(trust.Secret{}, n.Self(), append(addresses, own...))
	if err == nil {
		token.Secret, err = n.fleet.Invite(uses, expires)
	}
	return token, err
}

// Join redeems a token, and returns the inviter. The secret goes only to the machine whose fingerprint is in the
// token, which is looked for at the token's addresses and at the configured hosts.
func (n *Net) Join(ctx context.Context, token trust.Token) (id.Machine, error) {
	if token.From(n.Self()) {
		return id.Machine{}, fmt.Errorf("the token's inviter: %w", ErrSelf)
	}
	ctx, cancel := context.WithTimeout(ctx, joinTimeout)
	defer cancel()
	c, err := n.findInviter(ctx, token)
	if err != nil {
		return id.Machine{}, err
	}
	defer c.Close()
	defer context.AfterFunc(ctx, func() { _ = c.Close() })()
	if !n.fleet.Alone() && errors.Is(n.fleet.Check(c.machine), trust.ErrStranger) {
		return id.Machine{}, trust.ErrOtherFleet // before the token is spent
	}
	welcome, err := redeem(c, joinRequest{Secret: token.Secret, Name: n.fleet.Name()})
	if err != nil {
		return id.Machine{}, err
	}
	if err := n.fleet.Accept(welcome); err != nil {
		return id.Machine{}, err
	}
	n.confirm(c.machine, addrPort(c.RemoteAddr()))
	n.update(func() { n.eachAttempts((*attempts).reset) }) // earlier refusals no longer hold
	return c.machine, nil
}

func (n *Net) findInviter(ctx context.Context, token trust.Token) (*conn, error) {
	addresses := token.Addresses()
	for _, h := range n.hosts {
		addresses = append(addresses, h.address)
	}
	c, err := n.dialFirst(ctx, addresses, func(m id.Machine) error {
		if !token.From(m) {
			return fmt.Errorf("%w: %w", ErrUnreachable, errOtherMachine)
		}
		return nil
	})
	if err != nil {
		return nil, fmt.Errorf("the inviting machine, at %s, is %w", strings.Join(addresses, " or "), err)
	}
	return c, nil
}

func redeem(c *conn, request joinRequest) (*trust.Welcome, error) {
	body, err := json.Marshal(request)
	if err != nil {
		return nil, err
	}
	const head = "POST %s HTTP/1.1\r\nHost: longdrawer\r\nConnection: close\r\nContent-Length: %d\r\n\r\n%s"
	if _, err := fmt.Fprintf(c, head, joinPath, len(body), body); err != nil {
		return nil, err
	}
	resp, err := http.ReadResponse(bufio.NewReader(io.LimitReader(c, maxWelcome)), nil)
	if err != nil {
		return nil, fmt.Errorf("the inviting machine gave no answer: %w", err)
	}
	defer resp.Body.Close()
	if reason := refusal(resp); reason != nil {
		return nil, reason
	}
	if resp.StatusCode != http.StatusOK {
		text, _ := io.ReadAll(io.LimitReader(resp.Body, 500)) // whatever came
		return nil, fmt.Errorf("the inviting machine says: %q", bytes.TrimSpace(text))
	}
	var welcome trust.Welcome
	if err := json.NewDecoder(resp.Body).Decode(&welcome); err != nil {
		return nil, fmt.Errorf("read the inviting machine's answer: %w", err)
	}
	return &welcome, nil
}

// serveJoin is the only route open to a stranger.
func (n *Net) serveJoin(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Connection", "close")
	// Unlike a member, a stranger cannot keep a request going by sending it slowly.
	defer time.AfterFunc(joinTimeout, func() { _ = connOf(r).Close() }).Stop()
	var request joinRequest
	if err := json.NewDecoder(http.MaxBytesReader(w, r.Body, maxJoinRequest)).Decode(&request); err != nil {
		http.Error(w, "malformed request", http.StatusBadRequest)
		return
	}
	welcome, err := n.fleet.Redeem(request.Secret, Caller(r), request.Name)
	if err != nil {
		refuse(w, err)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(welcome) // the newcomer can ask again
}
