package ledger

import "time"

// Each seal costs an fsync, and a wake-up on every peer, so during a burst seals are busyPause apart.
const (
	busyPause = 40 * time.Millisecond

	// A burst is more than busyEvents within busyWindow. Saves made one after another stay well under that rate.
	busyEvents = 48
	busyWindow = 50 * time.Millisecond

	// On a slow machine it is busyStreak seals in a row that each found more waiting when it was done, and it lasts
	// while each pause gathers as many events. One save never makes that many.
	busyStreak = 6
)

// pacer tells a burst of events from single saves.
type pacer struct {
	at     time.Time
	level  float64 // of a bucket that leaks busyEvents every busyWindow
	streak int
	paused bool
}

// busy is told how many events were just sealed, and whether more came meanwhile. It says whether to pause.
func (p *pacer) busy(now time.Time, sealed uint64, backlog bool) bool {
	leaked := busyEvents * float64(now.Sub(p.at)) / float64(busyWindow)
	p.at, p.level = now, min(max(p.level-leaked, 0)+float64(sealed), 2*busyEvents)
	if p.streak++; !backlog || p.paused {
		p.streak = 0
	}
	p.paused = sealed > 0 && p.level > busyEvents || p.streak >= busyStreak || p.paused && sealed >= busyStreak
	return p.paused
}
