package swarm

import (
	"context"
	"io"
	"net/http"
	"slices"
	"time"

	"longdrawer/store/bell"
	"longdrawer/store/id"
	"longdrawer/sync/throttle"
)

const (
	// watchTime is how long one watch lasts. Its end is the sign of life that a quiet peer gives.
	watchTime = 3 * time.Second
	// newsPause lets news gather, so that a fast download does not cost a packet for each chunk and watcher.
	newsPause = 5 * time.Millisecond
)

// Routes are the swarm's peer routes, by http.ServeMux pattern.
func (s *Swarm) Routes() map[string]Handler {
	return map[string]Handler{
		"POST /chunks/{topic}":       s.serveChunks,
		"POST /chunks/{topic}/watch": s.serveWatch,
	}
}

// admit reads a request's topic and hashes, or answers it with the reason why not.
func (s *Swarm) admit(from id.Machine, w http.ResponseWriter, r *http.Request) (Topic, []id.Hash, bool) {
	topic := Drawer
	if name := r.PathValue("topic"); name != Drawer.String() {
		blob, err := id.ParseHash(name)
		if err != nil {
			http.Error(w, `the topic is "drawer" or a blob's SHA-256`, http.StatusBadRequest)
			return topic, nil, false
		}
		topic = Topic(blob)
	}
	hashes, err := readHashes(r.Body)
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return topic, nil, false
	}
	if !s.policy.Allows(topic, s.self) || !s.policy.Allows(topic, from) {
		http.Error(w, "gated, revoked or expired", http.StatusForbidden)
		return topic, nil, false
	}
	w.Header().Set("Content-Type", "application/octet-stream")
	s.introduce(w.Header(), topic, from)
	return topic, hashes, true
}

func (s *Swarm) serveChunks(from id.Machine, w http.ResponseWriter, r *http.Request) {
	_, hashes, ok := s.admit(from, w, r)
	if !ok {
		return
	}
	query := r.URL.Query()
	bulk, firstCopy := query.Has("bulk"), query.Has("first")
	// Claim them all before sending any, so that other downloaders hear at once to choose something else.
	passedBefore := make([]bool, len(hashes))
	for i, h := range hashes {
		passedBefore[i] = bulk && s.store.Has(h) && !s.board.pass(h)
	}
	out := &replyWriter{ctx: r.Context(), w: w, link: s.linkTo(from), bulk: bulk}
	for i, h := range hashes {
		var err error
		if firstCopy && passedBefore[i] {
			err = writeFrameHeader(out, framePassed)
		} else {
			err = s.sendChunk(out, h)
		}
		// The end of a large chunk must not sit in a buffer until the next has been read and throttled.
		if err == nil && out.unflushed >= storeEvery && i < len(hashes)-1 {
			err = out.flush()
		}
		if err != nil {
			return
		}
	}
}

func (s *Swarm) sendChunk(out io.Writer, h id.Hash) error {
	found := false
	err := s.store.WithWire(h, func(wire []byte) error {
		found = true
		if err := writeFrameHeader(out, uint32(len(wire))); err != nil {
			return err
		}
		_, err := out.Write(wire)
		return err
	})
	if !found {
		return writeFrameHeader(out, frameMissing)
	}
	return err
}

// serveWatch says which of the listed chunks are here and then, unless asked "once", which ones arrive. It ends when
// all are here, unless asked to "follow" what is passed on as well.
func (s *Swarm) serveWatch(from id.Machine, w http.ResponseWriter, r *http.Request) {
	topic, hashes, ok := s.admit(from, w, r)
	if !ok {
		return
	}
	query := r.URL.Query()
	follow := query.Has("follow")
	if follow && !s.followers.seat(topic, from) {
		http.Error(w, "serving enough machines already", http.StatusTooManyRequests)
		return
	}
	watch := s.board.watch(hashes)
	defer watch.close()
	ctx, cancel := context.WithTimeout(r.Context(), watchTime)
	defer cancel()
	out := &replyWriter{ctx: r.Context(), w: w}

	held := make([]bool, len(hashes))
	for batch := s.holdings(hashes); ; batch = watch.take() {
		for _, n := range batch {
			held[n.index()] = true
		}
		if _, err := out.Write(encodeNews(batch)); err != nil {
			return
		}
		if query.Has("once") || !follow && !slices.Contains(held, false) || out.flush() != nil {
			return
		}
		if !bell.Pause(ctx, newsPause) {
			return
		}
		select {
		case <-watch.ready:
		case <-ctx.Done():
			return
		}
	}
}

func (s *Swarm) holdings(hashes []id.Hash) (batch []news) {
	for i, h := range hashes {
		switch {
		case !s.store.Has(h):
		case s.board.passed.Contains(h):
			batch = append(batch, news(i)|newsPassed)
		default:
			batch = append(batch, news(i))
		}
	}
	return batch
}

// replyWriter counts what it sends, and throttles background replies.
type replyWriter struct {
	ctx       context.Context
	w         http.ResponseWriter
	link      *throttle.Link
	bulk      bool
	unflushed int
}

func (o *replyWriter) Write(p []byte) (int, error) {
	step := len(p)
	if o.bulk && o.link.Limited(throttle.Send) {
		step = throttle.Piece
	}
	for piece := range slices.Chunk(p, max(step, 1)) {
		o.link.Count(throttle.Send, len(piece))
		if o.bulk {
			if err := o.link.Wait(o.ctx, throttle.Send, len(piece)); err != nil {
				return 0, err
			}
		}
		if _, err := o.w.Write(piece); err != nil {
			return 0, err
		}
	}
	o.unflushed += len(p)
	return len(p), nil
}

func (o *replyWriter) flush() error {
	o.unflushed = 0
	return http.NewResponseController(o.w).Flush()
}
