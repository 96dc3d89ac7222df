package tree

import (
	"errors"
	"slices"
	"time"

	"longdrawer/store/kv"
)

// Files that are finished less than burstGap apart, burstAfter in a row, are a burst such as tar's. Their events are
// then written up to burstBatch together and burstDelay late, which costs far less than a transaction each.
const (
	burstGap   = 3 * time.Millisecond
	burstAfter = 8
	burstBatch = 32
	burstDelay = 30 * time.Millisecond
)

// burst is the files whose events are put off. They are owed meanwhile, so a kill loses none. Only the making of
// another new file may overtake them: see change.
type burst struct {
	last   time.Time
	streak int
	files  []Ino
	due    time.Time // when Run looks at files, if it is going to
}

// Publish writes the event that a file owes, if it owes one. In a burst that may be left to Run or Flush.
func (t *Tree) Publish(ino Ino) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	b, now := &t.burst, t.opts.Now()
	switch gap := now.Sub(b.last).Abs(); {
	case gap < burstGap:
		b.streak = min(b.streak+1, 4*burstAfter)
	case gap < burstDelay && b.streak >= burstAfter: // a larger file or two in between do not end it
		b.streak /= 2
	default:
		b.streak = 0
	}
	if b.last = now; b.streak < burstAfter || len(b.files) == burstBatch {
		if err := t.endBurst(); err != nil {
			return err
		}
	}
	if b.streak < burstAfter {
		return t.payAll(ino)
	}
	b.files = append(b.files, ino)
	if b.due.IsZero() {
		b.due = now.Add(burstDelay)
		t.Wake()
	}
	return nil
}

// endBurst writes the events that were put off. It fails only for lack of room: a file with a damaged record must not
// hold up every other change.
func (t *Tree) endBurst() error {
	b := &t.burst
	if len(b.files) == 0 || t.payAll(b.files...) == nil {
		b.files = b.files[:0]
		return nil
	}
	for ; len(b.files) > 0; b.files = b.files[1:] {
		if err := t.payAll(b.files[0]); errors.Is(err, kv.ErrNoSpace) {
			return err
		} else if err != nil {
			t.opts.Log.Warn("cannot publish a file; it is sent after the next start", "err", err)
		}
	}
	return nil
}

func (t *Tree) payAll(files ...Ino) error {
	var owing bool
	if err := guarded(func() error { owing = slices.ContainsFunc(files, t.owes); return nil }); err != nil || !owing {
		return err
	}
	return t.overtake(func() error {
		for _, ino := range files {
			t.pay(ino)
		}
		return nil
	})
}

func (t *Tree) tendBurst() error {
	t.mu.Lock()
	defer t.mu.Unlock()
	// More than burstDelay left means that the clock was set back.
	if left := t.burst.due.Sub(t.opts.Now()); t.burst.due.IsZero() || left > 0 && left <= burstDelay {
		return nil
	}
	err := t.endBurst()
	if err == nil {
		t.burst.due = time.Time{}
	}
	return err
}

func (t *Tree) owes(ino Ino) bool {
	n := t.node(ino)
	return n != nil && slices.ContainsFunc(n.Links, func(at place) bool { return t.entries.get(at).State == owed })
}

func (t *Tree) pay(ino Ino) {
	if !t.owes(ino) {
		return
	}
	n := t.node(ino)
	t.nameAllCopies(n)
	for _, at := range slices.Clone(n.Links) {
		t.publish(at, nil)
		t.breathe()
	}
	t.settle()
}
