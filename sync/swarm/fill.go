package swarm

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"longdrawer/store/bell"
	"longdrawer/store/content"
	"longdrawer/store/id"
	"longdrawer/store/tree"
)

const (
	// Files up to smallFile are fetched together, up to batchBytes at once. Larger ones each have a download.
	smallFile  = 4 << 20
	batchBytes = 64 << 20
	// maxTracked bounds how far past the files that no one has the filler looks.
	maxTracked = 64 << 10
)

// Wants is the drawer's list of the content that it lacks. A *tree.Tree is one.
type Wants interface {
	// Wanted returns the first so many, most urgent first.
	Wanted(limit int) []tree.Want
	// WantsChanged returns a channel that is closed when the list may next differ.
	WantsChanged() <-chan struct{}
}

// lane is a kind of download with places of its own, so that a small save never queues behind a large file, nor anything
// new behind what has already proved hard to get.
type lane struct{ large, again bool }

func (l lane) places() int {
	if l.again {
		return 1
	}
	return 3
}

type progress int

const (
	untried progress = iota
	running
	resting // tried, and still wanted
	due
)

type batch struct {
	lane  lane
	wants []tree.Want
	bytes int64
	err   error
}

// filler belongs to the goroutine in Fill.
type filler struct {
	*Swarm
	wants   Wants
	tracked map[content.Ref]progress
	busy    map[lane]int
	done    chan *batch
	batches sync.WaitGroup
}

// Fill fetches what the drawer wants until ctx ends.
func (s *Swarm) Fill(ctx context.Context, wants Wants) error {
	f := &filler{Swarm: s, wants: wants, busy: map[lane]int{}, done: make(chan *batch)}
	defer f.batches.Wait()
	var retry <-chan time.Time
	for failures, returned := 0, s.Retry(); ; {
		changed, began := wants.WantsChanged(), time.Now()
		f.start(ctx)
		if len(f.tracked) == 0 {
			failures, retry = 0, nil
		}
		// A long list that keeps changing must not take the processor from the transfers.
		if took := time.Since(began); took > time.Millisecond {
			bell.Pause(ctx, 4*took)
		}
		select {
		case <-changed:
		case b := <-f.done:
			if f.finish(b); retry == nil {
				retry = time.After(Backoff(failures + 1))
			}
		case <-retry:
			failures, retry = failures+1, nil
			f.wake()
		case <-returned:
			failures, returned = 0, s.Retry()
			f.wake()
		case <-ctx.Done():
			return nil
		}
	}
}

// start gives every free place a batch, and forgets the files that are no longer wanted.
func (f *filler) start(ctx context.Context) {
	tracked := map[content.Ref]progress{}
	open := map[lane]*batch{}
	var batches []*batch
	for _, w := range f.wants.Wanted(min(len(f.tracked)+maxHashes, maxTracked)) {
		if tracked[w.Content] != untried {
			continue
		}
		state := f.tracked[w.Content]
		if state == untried || state == due {
			l := lane{large: w.Content.Size > smallFile, again: state == due}
			if !open[l].fits(w) && f.busy[l] < l.places() {
				f.busy[l]++
				open[l] = &batch{lane: l}
				batches = append(batches, open[l])
			}
			if b := open[l]; b.fits(w) {
				b.wants, b.bytes, state = append(b.wants, w), b.bytes+w.Content.Size, running
			}
		}
		if state != untried {
			tracked[w.Content] = state
		}
	}
	for ref, state := range f.tracked {
		if state == running {
			tracked[ref] = running
		}
	}
	f.tracked = tracked
	for _, b := range batches {
		f.batches.Go(func() { f.run(ctx, b) })
	}
}

func (b *batch) fits(w tree.Want) bool {
	return b != nil && (len(b.wants) == 0 || !b.lane.large && len(b.wants) < maxHashes && b.bytes+w.Content.Size <= batchBytes)
}

func (f *filler) run(ctx context.Context, b *batch) {
	var refs []content.Ref
	var authors []id.Machine
	for _, w := range b.wants {
		if refs = append(refs, w.Content); !slices.Contains(authors, w.From) {
			authors = append(authors, w.From)
		}
	}
	b.err = f.download(ctx, Drawer, authors, refs)
	select {
	case f.done <- b:
	case <-ctx.Done():
	}
}

// finish rests a batch even if it succeeded, since the list may take a moment to notice.
func (f *filler) finish(b *batch) {
	f.busy[b.lane]--
	for _, w := range b.wants {
		f.tracked[w.Content] = resting
	}
	if b.err != nil && !errors.Is(b.err, context.Canceled) {
		f.log.Debug("some of the drawer cannot be fetched yet", "files", len(b.wants), "error", b.err)
	}
}

func (f *filler) wake() {
	for ref, state := range f.tracked {
		if state == resting {
			f.tracked[ref] = due
		}
	}
}
