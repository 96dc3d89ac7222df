package swarm

import (
	"context"
	"errors"
	"time"

	"longdrawer/store/content"
	"longdrawer/store/id"
)

const (
	// A job under smallJob bytes starts with one source, and is not throttled.
	smallJob    = 1 << 20
	reviewEvery = 100 * time.Millisecond
	// jobPatience is how long a job lasts when no source has anything to give.
	jobPatience = 4 * time.Second
	// linger lets requests end by themselves after their job is done, which keeps their connections for the next.
	linger = 100 * time.Millisecond
)

// job fetches one fixed set of chunks. All of its state belongs to the goroutine in run; others send it closures.
type job struct {
	*Swarm
	topic    Topic
	hints    []id.Machine
	class    class
	patience time.Duration

	slots   []slot
	left    int
	sources []*source
	dropped map[id.Machine]time.Time
	started time.Time
	active  time.Time // when a source last had something to give
	checked time.Time // when the store was last asked about chunks that came some other way
	err     error

	helpers context.Context // of the goroutines that watch and fetch
	events  chan func()
	over    chan struct{}
}

// slot is one chunk of a job.
type slot struct {
	content.Chunk
	done    bool
	holders uint8 // the bits of the sources that have it
	passed  bool  // a source has sent it to someone, so it is less rare than it looks
}

// fetchAll returns once every chunk is stored, or with ErrUnavailable when the peers have no more to give.
func (s *Swarm) fetchAll(ctx context.Context, t Topic, hints []id.Machine, chunks []content.Chunk, patience time.Duration) error {
	now := time.Now()
	j := &job{
		Swarm: s, topic: t, hints: hints, class: classAhead, left: len(chunks), dropped: map[id.Machine]time.Time{},
		patience: patience, started: now, active: now, events: make(chan func()), over: make(chan struct{}),
	}
	bytes := 0
	for _, c := range chunks {
		j.slots = append(j.slots, slot{Chunk: c})
		bytes += c.Size
	}
	if bytes >= smallJob {
		j.class = classBulk
	}
	helpers, cancel := context.WithCancel(s.life)
	j.helpers = helpers
	defer func() {
		close(j.over)
		time.AfterFunc(linger, cancel)
	}()
	return j.run(ctx, content.Hashes(chunks))
}

func (j *job) run(ctx context.Context, hashes []id.Hash) error {
	arrivals := j.board.watch(hashes)
	defer arrivals.close()
	review := time.NewTicker(reviewEvery)
	defer review.Stop()
	for j.review(); j.left > 0 && j.err == nil; {
		landed := j.flights.landed.Wait()
		j.finish(arrivals.take())
		if j.left == 0 {
			break
		}
		j.dispatch()
		select {
		case event := <-j.events:
			event()
		case <-arrivals.ready:
		case <-landed:
		case <-review.C:
			j.review()
		case <-ctx.Done():
			return ctx.Err()
		case <-j.life.Done():
			return j.life.Err()
		}
	}
	return j.err
}

// send runs event on the job's goroutine, unless the job is over.
func (j *job) send(event func()) bool {
	select {
	case j.events <- event:
		return true
	case <-j.over:
		return false
	}
}

func (j *job) finish(arrived []news) {
	for _, n := range arrived {
		if s := &j.slots[n.index()]; !s.done {
			s.done = true
			j.left--
			j.active = time.Now()
		}
	}
}

// review does the chores that no event prompts.
func (j *job) review() {
	if time.Since(j.checked) >= time.Second {
		j.checked = time.Now()
		if j.checked.Sub(j.active) > hedgeAfter || j.class == classBulk && len(j.sources) == 0 {
			j.policy.Seek(j.topic)
		}
		for i, s := range j.slots {
			if !s.done && j.store.Has(s.Hash) {
				j.finish([]news{news(i)})
			}
		}
	}
	switch {
	case j.left == 0:
	case !j.policy.Allows(j.topic, j.self):
		j.err = ErrRefused
	case j.store.Space().Low():
		j.err = ErrNoRoom
	case !j.reviewSources() || time.Since(j.active) > j.patience:
		j.err = ErrUnavailable
	}
}

// dispatch gives each source with a free lane something to send.
func (j *job) dispatch() {
	if j.class == classBulk && j.flights.outranked(classBulk) {
		j.active = time.Now()
		return
	}
	for _, src := range j.sources {
		for src.requests < j.lanes(src) {
			picked, firstCopy := j.pick(src)
			if len(picked) == 0 {
				break
			}
			j.request(src, picked, firstCopy)
		}
	}
}

// lanes is how many requests a source may have at once. A second one hides the round trip when sources are few or fast;
// in a crowd it would only tie more chunks to one busy uplink.
func (j *job) lanes(src *source) int {
	if len(j.sources) == 1 || j.peers.budget(src.machine) == maxRequest {
		return 2
	}
	return 1
}

func (j *job) request(src *source, picked []int, firstCopy bool) {
	f := &flight{topic: j.topic, peer: src.machine, class: j.class, firstCopy: firstCopy}
	for _, i := range picked {
		f.chunks = append(f.chunks, j.slots[i].Chunk)
	}
	src.requests++
	j.flights.add(f)
	j.spawn(func() {
		got, err := j.fly(src.ctx, f)
		// The job lands the flight itself, so that it never picks again what has just been refused.
		if !j.send(func() { j.landed(src, picked, got, err); j.flights.remove(f) }) {
			j.flights.remove(f)
		}
	})
}

func (j *job) landed(src *source, picked []int, got outcome, err error) {
	src.requests--
	for _, n := range got.passed {
		j.slots[picked[n]].passed = true
	}
	for _, n := range got.missing {
		j.slots[picked[n]].holders &^= src.bit
	}
	if got.bytes > 0 {
		src.useful = time.Now()
	}
	switch {
	case errors.Is(err, errStore):
		j.err = err
	case err != nil:
		j.drop(src)
	}
}
