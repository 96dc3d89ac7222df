package peer_test

import (
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http"
	"net/netip"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"longdrawer/store/id"
	"longdrawer/sync/peer"
	"longdrawer/sync/peer/peertest"
	"longdrawer/sync/trust"
)

func invite(t *testing.T, m *peertest.Machine) trust.Token {
	token, err := m.Net.Invite(1, time.Now().Add(time.Hour))
	must(t, err)
	return token
}

func join(t *testing.T, m *peertest.Machine, token trust.Token) error {
	_, err := m.Net.Join(t.Context(), token)
	return err
}

// pull gives m the other machine's own segments.
func pull(t *testing.T, m, from *peertest.Machine) {
	must(t, from.Ledger.Flush())
	for seq := range from.Ledger.Heads()[from.ID].Seq {
		raw, err := from.Ledger.Segment(from.ID, seq+1)
		must(t, err)
		must(t, m.Ledger.Receive(raw))
	}
	must(t, m.Fleet.Refresh())
}

func waitState(t *testing.T, m, of *peertest.Machine, want peer.State) {
	t.Helper()
	peertest.Until(t, "the state is "+string(want), func() bool { return info(m, of).State == want })
}

func TestMachinesInvitedByAThirdFindEachOther(t *testing.T) {
	a, b, c := peertest.Alone(t, "a"), peertest.Alone(t, "b"), peertest.Alone(t, "c")
	peertest.Start(t, a, b, c)
	token := invite(t, a)
	if err := join(t, a, token); !errors.Is(err, peer.ErrSelf) {
		t.Errorf("its own token: %v", err)
	}
	must(t, join(t, b, token))
	if err := join(t, c, token); !errors.Is(err, trust.ErrUsedToken) {
		t.Errorf("a used token: %v", err)
	}
	peertest.WaitLinked(t, a, b)
	must(t, join(t, c, invite(t, a)))
	peertest.WaitLinked(t, b, c) // b has had no event that admits c
}

func TestTheSecretGoesOnlyToTheInviter(t *testing.T) {
	a, b, impostor := peertest.Alone(t, "a"), peertest.Alone(t, "b"), peertest.Alone(t, "impostor")
	peertest.Start(t, impostor)
	secret, err := impostor.Fleet.Invite(1, time.Now().Add(time.Hour))
	must(t, err)
	token, err := trust.NewToken(secret, a.ID, []string{impostor.Net.Addr().String()})
	must(t, err)
	if err := join(t, b, token); !errors.Is(err, peer.ErrUnreachable) || !impostor.Fleet.Alone() {
		t.Errorf("got %v", err)
	}
}

func TestTwoFleetsDoNotMergeAndTheTokenIsNotSpent(t *testing.T) {
	ours, theirs := peertest.New(t, 2), peertest.Alone(t, "theirs")
	peertest.Start(t, theirs)
	token := invite(t, theirs)
	if err := join(t, ours[0], token); !errors.Is(err, trust.ErrOtherFleet) {
		t.Errorf("got %v", err)
	}
	must(t, join(t, peertest.Alone(t, "new"), token))
}

func TestAStrangerGetsNothingFromAnyRoute(t *testing.T) {
	m := peertest.Alone(t, "m")
	m.Net.Handle("/", http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { t.Errorf("a stranger reached %s", r.URL) }))
	peertest.Start(t, m)
	dir := t.TempDir()
	_, err := trust.Load(dir, "stranger")
	must(t, err)
	cert, err := tls.LoadX509KeyPair(filepath.Join(dir, "client.pem"), filepath.Join(dir, "client.pem"))
	must(t, err)
	status := func(config *tls.Config, method, path string) int {
		config.InsecureSkipVerify = true
		transport := &http.Transport{TLSClientConfig: config}
		defer transport.CloseIdleConnections()
		req, _ := http.NewRequestWithContext(t.Context(), method, "https://"+m.Net.Addr().String()+path, nil)
		req.Header.Set("Upgrade", "longdrawer/1")
		resp, err := transport.RoundTrip(req)
		if err != nil {
			return 0
		}
		defer resp.Body.Close()
		return resp.StatusCode
	}
	for _, path := range []string{"/", "/health", "/peer/link", "/peer/reverse", "/peer/keys", "/peer/join", "/peer/join/../keys"} {
		if got := status(&tls.Config{Certificates: []tls.Certificate{cert}}, http.MethodGet, path); got != http.StatusForbidden {
			t.Errorf("%s: status %d", path, got)
		}
	}
	if got := status(&tls.Config{}, http.MethodPost, "/peer/join"); got != 0 {
		t.Errorf("with no certificate: status %d", got)
	}
	if got := status(&tls.Config{Certificates: []tls.Certificate{cert}, MaxVersion: tls.VersionTLS12}, http.MethodGet, "/"); got != 0 {
		t.Errorf("with TLS 1.2: status %d", got)
	}
}

func TestIdleConnectionsCannotKeepAMemberOut(t *testing.T) {
	ms := peertest.New(t, 2)
	serveEcho(ms...)
	peertest.Block(ms[0], ms[1])
	peertest.Start(t, ms[0])
	var idle []net.Conn
	for range 400 {
		c, err := new(net.Dialer).DialContext(t.Context(), "tcp", ms[0].Net.Addr().String())
		must(t, err)
		defer c.Close()
		idle = append(idle, c)
	}
	must(t, echo(t.Context(), ms[1], ms[0], nil))
	if _, err := idle[0].Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
		t.Errorf("the oldest was not dropped: %v", err)
	}
}

func TestAnExpelledMachineAndItsLaterInviteeAreRefusedAndToldSo(t *testing.T) {
	founder, stolen := oneWay(t, func(_, _ *peertest.Machine) {})
	must(t, echo(t.Context(), stolen, founder, nil))
	must(t, founder.Fleet.Expel(stolen.ID))
	if err := echo(t.Context(), stolen, founder, nil); err == nil {
		t.Error("a pooled connection still serves the expelled machine")
	}
	peertest.Heal(founder, stolen)
	waitState(t, stolen, founder, peer.Expelling)

	late := peertest.Alone(t, "late", founder.Net.Addr().String())
	peertest.Admit(t, stolen, late)
	peertest.Start(t, late)
	waitState(t, late, founder, peer.Refusing)
	must(t, join(t, late, invite(t, founder)))
	peertest.WaitLinked(t, late, founder)
}

func TestAMachineThatJoinedDuringAnExpulsionFetchesTheNewKey(t *testing.T) {
	ms := peertest.New(t, 3)
	newcomer := peertest.Alone(t, "newcomer", ms[0].Net.Addr().String())
	peertest.Admit(t, ms[1], newcomer)
	must(t, ms[0].Fleet.Expel(ms[2].ID))
	pull(t, newcomer, ms[0])
	if _, err := newcomer.Fleet.Key(); !errors.Is(err, trust.ErrNoKey) {
		t.Fatalf("before: %v", err)
	}
	peertest.Start(t, ms[0], newcomer)
	want, err := ms[0].Fleet.Key()
	must(t, err)
	peertest.Until(t, "it has the key", func() bool { got, _ := newcomer.Fleet.Key(); return got == want })
}

func TestABlockedPortIsToldFromAMachineThatIsOff(t *testing.T) {
	ms := peertest.New(t, 2)
	a, b := ms[0], ms[1]
	peertest.Cut(a, b)
	a.Net.Heard(b.ID, b.Net.Addr(), true)
	waitState(t, a, b, peer.Heard)
	peertest.Start(t, ms...)
	waitState(t, a, b, peer.Unheard)
	a.Net.Heard(b.ID, b.Net.Addr(), false)
	waitState(t, a, b, peer.Blocked)
	peertest.Heal(a, b)
	waitState(t, a, b, peer.Linked)
}

func TestConfiguredHosts(t *testing.T) {
	member, stranger, off := peertest.Alone(t, "member"), peertest.Alone(t, "stranger"), peertest.Alone(t, "off")
	m := peertest.Alone(t, "m", off.Net.Addr().String(), stranger.Net.Addr().String(), member.Net.Addr().String())
	peertest.Block(m, off)
	peertest.Admit(t, member, m)
	peertest.Start(t, member, stranger, m)
	peertest.WaitLinked(t, m, member)
	peertest.Until(t, "each host has its verdict", func() bool {
		hosts := m.Net.Hosts()
		return errors.Is(hosts[0].Err, peer.ErrUnreachable) && errors.Is(hosts[1].Err, trust.ErrStranger) && hosts[2].Err == nil
	})
	if _, err := m.Net.Dial(t.Context(), m.Net.Addr().String()); !errors.Is(err, peer.ErrSelf) {
		t.Errorf("dialling itself: %v", err)
	}
}

func TestRumoursDoNotPushOutAWorkingAddress(t *testing.T) {
	ms := peertest.New(t, 2)
	for port := range uint16(100) {
		ms[0].Net.Learn(ms[1].ID, netip.AddrPortFrom(netip.MustParseAddr("127.0.0.1"), port)) // never dialled
	}
	if got := info(ms[0], ms[1]); got.Addr != ms[1].Net.Addr() || len(got.Addrs) > 8 {
		t.Errorf("addresses: %v", got.Addrs)
	}
}

func TestACloneIsNoticed(t *testing.T) {
	dir := t.TempDir()
	load := func() *peertest.Machine {
		identity, err := trust.Load(dir, "original")
		must(t, err)
		return peertest.With(t, identity)
	}
	original, clone, third := load(), load(), peertest.Alone(t, "third")
	peertest.Admit(t, original, third)
	peertest.Start(t, original, clone, third)
	original.Net.Probe(clone.Net.Addr())
	for _, m := range []*peertest.Machine{original, clone} {
		peertest.Until(t, "it has met its twin", func() bool { _, met := m.Net.Twin(); return met })
		m.Net.Learn(third.ID, third.Net.Addr())
	}
	peertest.Until(t, "the third machine sees them take turns", func() bool { return !info(third, original).Cloned.IsZero() })
}

func TestALargerFleetConnectsOverBoundedLinks(t *testing.T) {
	ms := peertest.New(t, 30)
	peertest.Start(t, ms...)
	connected := func(ms []*peertest.Machine) func() bool {
		return func() bool {
			reached := []id.Machine{ms[0].ID}
			for i := 0; i < len(reached); i++ {
				at := slices.IndexFunc(ms, func(m *peertest.Machine) bool { return m.ID == reached[i] })
				if at < 0 || len(ms[at].Net.Linked()) > 23 {
					return false
				}
				reached = append(reached, slices.DeleteFunc(ms[at].Net.Linked(), func(m id.Machine) bool { return slices.Contains(reached, m) })...)
			}
			return len(reached) == len(ms)
		}
	}
	peertest.Until(t, "all are connected", connected(ms))
	for _, m := range ms[4:] {
		for _, survivor := range ms[:4] {
			peertest.Block(survivor, m) // its port may go to another program
		}
	}
	for _, m := range ms[4:] {
		m.Stop()
	}
	peertest.Until(t, "the survivors are connected", connected(ms[:4]))
}
