package exchange

import (
	"encoding/binary"
	"maps"
	"slices"
	"time"

	"longdrawer/store/id"
	"longdrawer/store/ledger"
)

const (
	noteTopic = "note"

	maxMachines = 2048 // heads, pulses, and entries of one row
	maxRows     = 32   // in one note
	maxSignals  = 1024 // in one note
	// maxSeconds bounds ages and skews at 136 years, so that the sum of two is still a Duration.
	maxSeconds = 1 << 32
)

// note is everything that linked machines tell each other, but for segments and content.
type note struct {
	now     time.Time // the sender's clock
	hello   bool      // the first note of a link: heads and pulses are complete
	heads   map[id.Machine]ledger.Head
	pulses  []pulse
	rows    []row
	signals []signal
}

func (n note) empty() bool {
	return !n.hello && len(n.heads)+len(n.pulses)+len(n.rows)+len(n.signals) == 0
}

func (n note) encode() []byte {
	b := appendFlag(binary.AppendVarint(nil, n.now.UnixMilli()), n.hello)
	b = appendCount(b, len(n.heads))
	for _, m := range slices.SortedFunc(maps.Keys(n.heads), id.Machine.Compare) {
		b = appendHead(append(b, m[:]...), n.heads[m])
	}
	b = appendCount(b, len(n.pulses))
	for _, p := range n.pulses {
		b = appendPulse(b, p, n.now)
	}
	b = appendCount(b, len(n.rows))
	var previous vector
	for _, r := range n.rows {
		b = appendFlag(binary.AppendUvarint(appendPulse(b, r.pulse, n.now), r.written), r.lowDisk)
		b, previous = appendDifference(b, previous, r.whole), r.whole
	}
	b = appendCount(b, len(n.signals))
	for _, s := range n.signals {
		b = binary.BigEndian.AppendUint64(append(b, byte(s.kind)), uint64(s.round))
	}
	return b
}

func appendFlag(b []byte, set bool) []byte {
	if set {
		return append(b, 1)
	}
	return append(b, 0)
}

func appendHead(b []byte, h ledger.Head) []byte {
	return append(binary.AppendUvarint(binary.AppendUvarint(b, h.Seq), h.Events), h.Hash[:]...)
}

// appendPulse rounds the age up, so that a pulse passed back and forth never gets younger.
func appendPulse(b []byte, p pulse, now time.Time) []byte {
	age := now.Sub(p.heard)
	seconds := min(age/time.Second, maxSeconds-1)
	if age < 0 {
		seconds = maxSeconds // our clock was set back: the age is unknown
	} else if age%time.Second > 0 {
		seconds++
	}
	b = binary.AppendUvarint(binary.BigEndian.AppendUint64(b, uint64(p.holder)), p.stamp)
	b = binary.AppendUvarint(b, uint64(seconds))
	return binary.AppendVarint(b, int64(clampSkew(p.skew).Round(time.Second)/time.Second))
}

func clampSkew(d time.Duration) time.Duration {
	return min(max(d, -maxSeconds*time.Second), maxSeconds*time.Second)
}

// appendDifference writes what turns one vector into the next. In a fleet at rest that is nothing.
func appendDifference(b []byte, from, to vector) []byte {
	var differing []tag
	for author := range from {
		if to[author] == 0 {
			differing = append(differing, author)
		}
	}
	for author, n := range to {
		if from[author] != n {
			differing = append(differing, author)
		}
	}
	slices.Sort(differing)
	b = appendCount(b, len(differing))
	for _, author := range differing {
		b = binary.AppendUvarint(binary.BigEndian.AppendUint64(b, uint64(author)), to[author])
	}
	return b
}

// parseNote leaves times on the sender's clock. It ignores what follows the parts that it knows.
func parseNote(raw []byte) (note, error) {
	r := &reader{rest: raw}
	n := note{now: time.UnixMilli(r.within(maxNumber)), hello: r.upTo(1) == 1, heads: map[id.Machine]ledger.Head{}}
	for range r.count(maxMachines) {
		m := r.hash()
		n.heads[m] = r.head()
	}
	for range r.count(maxMachines) {
		n.pulses = append(n.pulses, r.pulse(n.now))
	}
	var whole vector
	for range r.count(maxRows) {
		next := row{pulse: r.pulse(n.now), written: r.upTo(maxNumber), lowDisk: r.upTo(1) == 1}
		whole = r.difference(whole)
		next.whole = whole
		n.rows = append(n.rows, next)
	}
	for range r.count(maxSignals) {
		n.signals = append(n.signals, signal{signalKind(r.upTo(127)), roundID(r.fixed())})
	}
	if r.err != nil {
		return note{}, r.err
	}
	return n, nil
}

func (r *reader) head() ledger.Head {
	return ledger.Head{Seq: r.upTo(maxNumber), Events: r.upTo(maxNumber), Hash: r.hash()}
}

func (r *reader) pulse(now time.Time) pulse {
	return pulse{
		holder: tag(r.fixed()),
		stamp:  r.upTo(maxNumber),
		heard:  now.Add(-time.Duration(r.upTo(maxSeconds)) * time.Second),
		skew:   time.Duration(r.within(maxSeconds)) * time.Second,
	}
}

func (r *reader) difference(from vector) vector {
	changes := r.count(2 * maxMachines)
	if changes == 0 {
		return from
	}
	to := make(vector, len(from))
	maps.Copy(to, from)
	for range changes {
		if author, n := tag(r.fixed()), r.upTo(maxNumber); n == 0 {
			delete(to, author)
		} else {
			to[author] = n
		}
	}
	if len(to) > maxMachines {
		r.fail("a row names more than %d machines", maxMachines)
	}
	return to
}

// rebase moves a note that has just been sent onto our clock, and returns how far ahead the sender's is.
func (n note) rebase(now time.Time) (skew time.Duration) {
	skew = clampSkew(n.now.Sub(now))
	move := func(p *pulse) { p.heard, p.skew = now.Add(p.heard.Sub(n.now)), clampSkew(p.skew+skew) }
	for i := range n.pulses {
		move(&n.pulses[i])
	}
	for i := range n.rows {
		move(&n.rows[i].pulse)
	}
	return skew
}
