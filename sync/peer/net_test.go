package peer_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strconv"
	"sync"
	"testing"

	"go.uber.org/goleak"

	"longdrawer/store/id"
	"longdrawer/sync/peer"
	"longdrawer/sync/peer/peertest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// serveEcho answers with the caller's id, and then the request's body.
func serveEcho(machines ...*peertest.Machine) {
	for _, m := range machines {
		m.Net.Handle("POST /echo", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			body, _ := io.ReadAll(r.Body)
			_, _ = w.Write(append([]byte(peer.Caller(r).String()), body...))
		}))
	}
}

func echo(ctx context.Context, from, to *peertest.Machine, body []byte) error {
	req, _ := http.NewRequestWithContext(ctx, http.MethodPost, "/echo", bytes.NewReader(body))
	resp, err := from.Net.Do(ctx, to.ID, req)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	got, err := io.ReadAll(resp.Body)
	if err == nil && string(got) != from.ID.String()+string(body) {
		err = fmt.Errorf("wrong echo: %.100q", got)
	}
	return err
}

// oneWay starts two machines of which only the first can dial, so that their link is never replaced.
func oneWay(t testing.TB, prepare func(a, b *peertest.Machine)) (a, b *peertest.Machine) {
	ms := peertest.New(t, 2)
	peertest.Block(ms[1], ms[0])
	serveEcho(ms...)
	prepare(ms[0], ms[1])
	peertest.Start(t, ms...)
	peertest.WaitLinked(t, ms[0], ms[1])
	return ms[0], ms[1]
}

func TestRequestsGoBothWaysWhenOnlyOneSideCanDial(t *testing.T) {
	a, b := oneWay(t, func(_, _ *peertest.Machine) {})
	var requests sync.WaitGroup
	for i := range 40 {
		requests.Go(func() {
			body := bytes.Repeat([]byte{byte(i)}, i<<12)
			if err := errors.Join(echo(t.Context(), a, b, body), echo(t.Context(), b, a, body)); err != nil {
				t.Error(err)
			}
		})
	}
	requests.Wait()
}

func TestRequestsNeedNoLink(t *testing.T) {
	ms := peertest.New(t, 2)
	serveEcho(ms...)
	peertest.Start(t, ms[1])
	peertest.Block(ms[1], ms[0])
	must(t, echo(t.Context(), ms[0], ms[1], []byte("from a machine that is not running")))
}

func TestMessagesArriveInOrderAfterOnLink(t *testing.T) {
	const count = 2000
	got := make(chan string, count+2)
	a, b := oneWay(t, func(_, b *peertest.Machine) {
		b.Net.OnLink(func(_ id.Machine, up bool) { got <- fmt.Sprint("link ", up) })
		b.Net.OnMessage("count", func(_ id.Machine, payload []byte) { got <- string(payload) })
	})
	must(t, a.Net.Send(b.ID, "a topic of a later version", []byte("ignored")))
	for i := range count {
		must(t, a.Net.Send(b.ID, "count", []byte(strconv.Itoa(i))))
	}
	expect := func(want string) {
		if have := <-got; have != want {
			t.Fatalf("got %q, want %q", have, want)
		}
	}
	expect("link true")
	for i := range count {
		expect(strconv.Itoa(i))
	}
	if err := a.Net.Send(b.ID, "count", make([]byte, peer.MaxMessage+1)); !errors.Is(err, peer.ErrTooLarge) {
		t.Errorf("an oversized message: %v", err)
	}
	a.Stop()
	expect("link false")
	if err := b.Net.Send(a.ID, "count", nil); !errors.Is(err, peer.ErrNoLink) {
		t.Errorf("a message with no link: %v", err)
	}
}

func TestAPeerThatStopsReadingLosesItsLink(t *testing.T) {
	release := make(chan struct{})
	a, b := oneWay(t, func(_, b *peertest.Machine) {
		b.Net.OnMessage("stuck", func(id.Machine, []byte) { <-release })
	})
	defer close(release)
	var err error
	for payload := make([]byte, 1<<20); err == nil; {
		err = a.Net.Send(b.ID, "stuck", payload)
	}
	if !errors.Is(err, peer.ErrBacklog) {
		t.Fatal(err)
	}
}

func TestMachinesThatDialEachOtherEndWithOneLink(t *testing.T) {
	ms := peertest.New(t, 4)
	serveEcho(ms...)
	peertest.Start(t, ms...)
	for i, a := range ms {
		for _, b := range ms[:i] {
			peertest.Until(t, "one side dialled and the other did not", func() bool {
				ab, ba := info(a, b), info(b, a)
				return ab.State == peer.Linked && ba.State == peer.Linked && ab.Inbound != ba.Inbound &&
					errors.Join(echo(t.Context(), a, b, nil), echo(t.Context(), b, a, nil)) == nil
			})
		}
	}
}

func info(m, of *peertest.Machine) peer.Info {
	peers := m.Net.Peers()
	if at := slices.IndexFunc(peers, func(p peer.Info) bool { return p.Machine == of.ID }); at >= 0 {
		return peers[at]
	}
	return peer.Info{}
}

func BenchmarkMessageRoundTrip(b *testing.B) {
	back := make(chan struct{})
	x, y := oneWay(b, func(x, y *peertest.Machine) {
		y.Net.OnMessage("ping", func(from id.Machine, payload []byte) { _ = y.Net.Send(from, "pong", payload) })
		x.Net.OnMessage("pong", func(id.Machine, []byte) { back <- struct{}{} })
	})
	payload := make([]byte, 4<<10)
	for b.Loop() {
		must(b, x.Net.Send(y.ID, "ping", payload))
		<-back
	}
}
