package exchange

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"time"

	"longdrawer/store/id"
	"longdrawer/store/ledger"
	"longdrawer/sync/peer"
)

const (
	pullRoute = "GET /ledger/{machine}/{from}/{to}"

	// replySize ends a reply, after the segment that reaches it.
	replySize = 512 << 10
	// replyTime gives up on a reply. It allows about 10 kB/s.
	replyTime = time.Minute

	// A span that fetching did not supply is tried again after firstRetry, and then twice as late each time.
	firstRetry = 250 * time.Millisecond
	lastRetry  = time.Minute
)

var errEmptyReply = errors.New("it sent no segment")

func (x *Exchange) servePull(w http.ResponseWriter, r *http.Request) {
	m, err1 := id.ParseMachine(r.PathValue("machine"))
	from, err2 := strconv.ParseUint(r.PathValue("from"), 10, 62)
	to, err3 := strconv.ParseUint(r.PathValue("to"), 10, 62)
	if err := errors.Join(err1, err2, err3); err != nil {
		http.Error(w, "want /ledger/MACHINE/FROM/TO: 64 hex digits and two segment numbers", http.StatusBadRequest)
		return
	}
	var reply []byte
	for seq := from; seq <= to && len(reply) < replySize; seq++ {
		raw, err := x.opts.Ledger.Segment(m, seq)
		if err != nil {
			break
		}
		reply = appendSized(reply, raw)
	}
	if reply == nil {
		http.Error(w, "no such segment here", http.StatusNotFound)
		return
	}
	w.Header().Set("Content-Type", "application/octet-stream")
	w.Header().Set("Content-Length", strconv.Itoa(len(reply)))
	_, _ = w.Write(reply) // the client asks again
}

// Fetch hands the segments of a span, as another member holds them, to take, a reply's worth at a time.
func Fetch(ctx context.Context, net *peer.Net, from id.Machine, span ledger.Span, take func([][]byte) error) error {
	for span.From <= span.To {
		segments, err := request(ctx, net, from, span)
		if err != nil {
			return err
		}
		if err := take(segments); err != nil {
			return err
		}
		span.From += uint64(len(segments))
	}
	return nil
}

func request(ctx context.Context, net *peer.Net, from id.Machine, span ledger.Span) ([][]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, replyTime)
	defer cancel()
	path := fmt.Sprintf("/ledger/%s/%d/%d", span.Machine, span.From, span.To)
	get, err := http.NewRequestWithContext(ctx, http.MethodGet, path, http.NoBody)
	if err != nil {
		return nil, err
	}
	reply, err := net.Do(ctx, from, get)
	if err != nil {
		return nil, err
	}
	defer reply.Body.Close()
	if reply.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("%w: status %d", errEmptyReply, reply.StatusCode)
	}
	return readSegments(reply.Body)
}

func readSegments(body io.Reader) (segments [][]byte, err error) {
	r := bufio.NewReader(body)
	for total := uint64(0); total < 2*replySize; {
		size, err := binary.ReadUvarint(r)
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, err
		}
		if size == 0 || size > ledger.MaxSegmentSize {
			return nil, fmt.Errorf("%w: a segment of %d bytes", errMalformed, size)
		}
		raw := make([]byte, size)
		if _, err := io.ReadFull(r, raw); err != nil {
			return nil, err
		}
		segments, total = append(segments, raw), total+size
	}
	if segments == nil {
		return nil, errEmptyReply
	}
	return segments, nil
}

// puller fetches from one link what this machine lacks.
type puller struct {
	*Exchange
	link  *link
	tried map[ledger.Span]attempt
}

type attempt struct {
	again   time.Time
	backoff time.Duration
}

func (x *Exchange) keepPulling(ctx context.Context, l *link) {
	p := puller{Exchange: x, link: l}
	for {
		listen, sealed := x.listen.Wait(), x.opts.Ledger.Sealed()
		var retry <-chan time.Time
		if p.pullAll(ctx) {
			retry = time.After(firstRetry)
		}
		select {
		case <-ctx.Done():
			return
		case <-listen:
		case <-sealed:
		case <-retry:
		}
	}
}

// pullAll reports whether it should look again, even if nothing happens.
func (p *puller) pullAll(ctx context.Context) (again bool) {
	p.mu.Lock()
	ready, theirs, check := p.link.heard, maps.Clone(p.link.theirs), p.link.checksAsked
	receiving := p.link.receiving
	p.mu.Unlock()
	if !ready {
		return false
	}
	tried := map[ledger.Span]attempt{}
	for _, span := range p.opts.Ledger.Lacks(theirs) {
		again = true
		if receiving && span.Machine == p.link.peer {
			continue
		}
		tried[span] = p.try(ctx, span, p.tried[span])
	}
	p.tried = tried
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.link.checksDone < check {
		p.link.checksDone = check
		p.changed.Ring()
	}
	return again
}

func (p *puller) try(ctx context.Context, span ledger.Span, last attempt) attempt {
	if time.Now().Before(last.again) || !p.claim(span.Machine) {
		return last
	}
	defer p.release(span.Machine)
	p.mu.Lock()
	head := p.link.theirs[span.Machine]
	p.mu.Unlock()
	stillLacking := func(s ledger.Span) bool { return s.From == span.From }
	if !slices.ContainsFunc(p.opts.Ledger.Lacks(map[id.Machine]ledger.Head{span.Machine: head}), stillLacking) {
		return last // another link supplied it meanwhile
	}
	err := Fetch(ctx, p.net, p.link.peer, span, func(segments [][]byte) error { return p.opts.Ledger.Receive(segments...) })
	backoff := min(max(2*last.backoff, firstRetry), lastRetry)
	if err != nil && ctx.Err() == nil && backoff == lastRetry && last.backoff < lastRetry {
		view := p.opts.Fleet.View()
		p.opts.Log.Warn("changes cannot be fetched", "from", view.Name(p.link.peer), "author", view.Name(span.Machine), "error", err)
	}
	return attempt{time.Now().Add(backoff), backoff}
}

// claim keeps a machine that returns to eight links from fetching each chain eight times.
func (p *puller) claim(chain id.Machine) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	_, taken := p.pulling[chain]
	p.pulling[chain] = struct{}{}
	return !taken
}

func (p *puller) release(chain id.Machine) {
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.pulling, chain)
	p.listen.Ring()
}
