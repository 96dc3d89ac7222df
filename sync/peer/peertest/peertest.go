// Package peertest runs a fleet inside one test process, over real TLS on loopback, with no multicast.
package peertest

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"slices"
	"sync"
	"syscall"
	"testing"
	"time"

	"longdrawer/store/id"
	"longdrawer/store/kv"
	"longdrawer/store/ledger"
	"longdrawer/sync/peer"
	"longdrawer/sync/trust"
)

const patience = time.Minute

// Machine is one member. Nothing here carries ledger segments from one to another.
type Machine struct {
	ID       id.Machine
	Identity *trust.Identity
	DB       *kv.DB
	Ledger   *ledger.Ledger
	Fleet    *trust.Fleet
	Net      *peer.Net

	stop func()

	mu      sync.Mutex
	blocked map[string]bool
	dialled map[string][]net.Conn
}

// New makes n machines, named m0, m1 and so on, that m0 has admitted. They know each other and each other's
// addresses. Add handlers, and then call Start.
func New(t testing.TB, n int) []*Machine {
	t.Helper()
	machines := make([]*Machine, n)
	for i := range machines {
		machines[i] = Alone(t, fmt.Sprint("m", i))
	}
	for _, m := range machines[1:] {
		Admit(t, machines[0], m)
	}
	for _, m := range machines {
		for _, other := range machines {
			if m.Fleet.Check(other.ID) != nil {
				must(t, m.Fleet.Introduce(other.Fleet.Chain()))
			}
			m.Net.Learn(other.ID, other.Net.Addr())
		}
	}
	return machines
}

// Alone makes a machine in a fleet of its own, with hosts as its configured peers.
func Alone(t testing.TB, name string, hosts ...string) *Machine {
	t.Helper()
	identity, err := trust.Load(t.TempDir(), name)
	must(t, err)
	return With(t, identity, hosts...)
}

// With makes a machine with an empty database around an identity.
func With(t testing.TB, identity *trust.Identity, hosts ...string) *Machine {
	t.Helper()
	m := &Machine{
		ID: identity.Machine(), Identity: identity, DB: kv.Memory(), stop: func() {},
		blocked: map[string]bool{}, dialled: map[string][]net.Conn{},
	}
	log := slog.New(slog.DiscardHandler)
	var err error
	m.Ledger, err = ledger.Open(m.DB, ledger.Options{Key: identity.Key(), Name: identity.Name(), Logger: log})
	must(t, err)
	m.Fleet, err = trust.Open(trust.Options{Identity: identity, DB: m.DB, Ledger: m.Ledger, Log: log})
	must(t, err)
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	must(t, err)
	m.Net = peer.New(peer.Options{Fleet: m.Fleet, Listener: listener, Hosts: hosts, Log: log, Dial: m.dial})
	t.Cleanup(m.Stop)
	return m
}

// Admit has inviter admit m, with no network.
func Admit(t testing.TB, inviter, m *Machine) {
	t.Helper()
	secret, err := inviter.Fleet.Invite(1, time.Now().Add(time.Hour))
	must(t, err)
	welcome, err := inviter.Fleet.Redeem(secret, m.ID, m.Fleet.Name())
	must(t, err)
	must(t, m.Fleet.Accept(welcome))
}

// Start runs each machine's Ledger, Fleet and Net until Stop or the end of the test. It does not wait for links.
func Start(t testing.TB, machines ...*Machine) {
	t.Helper()
	for _, m := range machines {
		ctx, cancel := context.WithCancel(t.Context())
		var running sync.WaitGroup
		for _, run := range []func(context.Context) error{m.Ledger.Run, m.Fleet.Run, m.Net.Run} {
			running.Go(func() {
				if err := run(ctx); err != nil {
					t.Errorf("%s: %v", m.Fleet.Name(), err)
				}
			})
		}
		m.stop = func() { cancel(); running.Wait() }
	}
}

// Stop ends the machine for good.
func (m *Machine) Stop() {
	m.stop()
	_ = m.Net.Close()
}

// WaitLinked waits until a and b each have a link to the other.
func WaitLinked(t testing.TB, a, b *Machine) {
	t.Helper()
	Until(t, a.Fleet.Name()+" and "+b.Fleet.Name()+" are linked", func() bool {
		return slices.Contains(a.Net.Linked(), b.ID) && slices.Contains(b.Net.Linked(), a.ID)
	})
}

// Until waits for a condition, and fails the test if it does not come.
func Until(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("timed out waiting until %s", what)
		}
	}
}

// Block ends the connections that from has dialled to another machine, and lets it dial no more.
func Block(from, to *Machine) {
	address := to.Net.Addr().String()
	from.mu.Lock()
	defer from.mu.Unlock()
	from.blocked[address] = true
	for _, c := range from.dialled[address] {
		_ = c.Close()
	}
	delete(from.dialled, address)
}

// Cut blocks both ways.
func Cut(a, b *Machine) {
	Block(a, b)
	Block(b, a)
}

// Heal undoes Cut and Block, and has the two dial each other without delay.
func Heal(a, b *Machine) {
	for from, to := range map[*Machine]*Machine{a: b, b: a} {
		from.mu.Lock()
		delete(from.blocked, to.Net.Addr().String())
		from.mu.Unlock()
	}
	a.Net.Heard(b.ID, b.Net.Addr(), true)
	b.Net.Heard(a.ID, a.Net.Addr(), true)
}

func (m *Machine) dial(ctx context.Context, address string) (net.Conn, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.blocked[address] {
		return nil, syscall.EHOSTUNREACH
	}
	c, err := new(net.Dialer).DialContext(ctx, "tcp", address)
	if err == nil {
		m.dialled[address] = append(m.dialled[address], c)
	}
	return c, err
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
