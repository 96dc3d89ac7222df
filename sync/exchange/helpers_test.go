package exchange

import (
	"context"
	"encoding/json"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"longdrawer/store/bell"
	"longdrawer/store/content"
	"longdrawer/store/id"
	"longdrawer/store/kv"
	"longdrawer/store/ledger"
	"longdrawer/sync/peer/peertest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const kindFile = "file"

// machine has no swarm, so the only content that reaches it is what rides along.
type machine struct {
	*peertest.Machine
	*Exchange
	t       *testing.T
	content *content.Store
	lowDisk atomic.Bool
	skew    time.Duration
	moved   bell.Bell
	halt    func()
}

func (m *machine) Progress() (map[id.Machine]uint64, int) {
	whole := map[id.Machine]uint64{}
	for author := range m.Ledger.Counts() {
		_ = m.Ledger.Events(author, 0, func(e ledger.Entry) (bool, error) {
			here := m.content.Complete(m.NewContent(e))
			if here {
				whole[author] = e.N
			}
			return here, nil
		})
	}
	return whole, 0
}

func (m *machine) NewContent(e ledger.Entry) (ref content.Ref) {
	if e.Kind == kindFile {
		_ = json.Unmarshal(e.Body, &ref)
	}
	return ref
}

func (m *machine) Changed() <-chan struct{}      { return m.moved.Wait() }
func (m *machine) Publish() error                { return nil }
func (m *machine) CatchUp(context.Context) error { return nil }

func newFleet(t *testing.T, n int) []*machine {
	var machines []*machine
	for _, p := range peertest.New(t, n) {
		machines = append(machines, newMachine(t, p))
	}
	return machines
}

func newMachine(t *testing.T, p *peertest.Machine) *machine {
	m := &machine{Machine: p, t: t}
	var err error
	m.content, err = content.Open(p.DB, t.TempDir(), content.Options{})
	must(t, err)
	t.Cleanup(func() { m.content.Close() })
	m.Exchange = m.open()
	return m
}

func (m *machine) open() *Exchange {
	x, err := Open(Options{
		DB: m.DB, Ledger: m.Ledger, Content: m.content, Fleet: m.Fleet, Views: m,
		LowDisk: m.lowDisk.Load, Now: func() time.Time { return time.Now().Add(m.skew) },
	})
	must(m.t, err)
	return x
}

func start(machines ...*machine) {
	for _, m := range machines {
		m.Attach(m.Net)
		ctx, cancel := context.WithCancel(context.Background())
		var running sync.WaitGroup
		running.Go(func() { _ = m.Run(ctx) })
		m.halt = func() { m.Stop(); cancel(); running.Wait() }
		m.t.Cleanup(m.halt)
		peertest.Start(m.t, m.Machine)
	}
}

// save makes an event that names text, which may be empty.
func (m *machine) save(text string) (content.Ref, uint64) {
	ref, _, err := m.content.Import(m.t.Context(), strings.NewReader(text))
	must(m.t, err)
	body, err := json.Marshal(ref)
	must(m.t, err)
	var e ledger.Entry
	must(m.t, m.DB.Update(func(tx *kv.Txn) (err error) {
		e, err = m.Ledger.Append(tx, kindFile, body)
		return err
	}))
	return ref, e.N
}

func (m *machine) wait() {
	m.t.Helper()
	ctx, cancel := context.WithTimeout(m.t.Context(), time.Minute)
	defer cancel()
	if err := m.Wait(ctx); err != nil {
		m.t.Fatalf("%s waited in vain: %v, at %+v", m.Fleet.Name(), err, m.Standing())
	}
}

// refusesToSayYes can only miss a fault on a slow machine, never invent one.
func (m *machine) refusesToSayYes() {
	m.t.Helper()
	ctx, cancel := context.WithTimeout(m.t.Context(), 200*time.Millisecond)
	defer cancel()
	if m.Wait(ctx) == nil {
		m.t.Fatalf("%s said yes at %+v", m.Fleet.Name(), m.Standing())
	}
}

// await waits for an event, with or without its content.
func (m *machine) await(author *machine, n uint64) {
	m.t.Helper()
	peertest.Until(m.t, "the event arrives", func() bool { return m.Ledger.Counts()[author.ID] >= n })
}

// greeted waits until a and b have each heard the other's hello and row, on a link that both have settled on.
func greeted(a, b *machine) {
	peertest.WaitLinked(a.t, a.Machine, b.Machine)
	a.wait()
	b.wait()
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
