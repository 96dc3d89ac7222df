package status

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/dustin/go-humanize/english"
)

const (
	maxNamed    = 3
	onlyMachine = "Not safe: this is the only machine. To add another: longdrawer invite"
)

// Conclude draws Safe, Complete and Summary from the rest of the report.
func (r *Report) Conclude() {
	r.Safe = len(r.Machines) > 0 && r.Unconfirmed == 0 && !r.Forked
	r.Complete = r.Missing == 0
	switch {
	case len(r.Machines) == 0:
		r.Summary = onlyMachine
		return
	case r.Forked:
		r.Summary = "Not safe: two machines share one identity, and their changes are being kept apart."
	case !r.Safe:
		r.Summary = fmt.Sprintf("Not safe yet: no other machine has confirmed %s.", Count(r.Unconfirmed, "change"))
	default:
		r.Summary = "Safe: everything in the drawer is also on " + r.holders() + "."
	}
	if !r.Complete {
		r.Summary += fmt.Sprintf(" Still to arrive here: %s.", Count(r.Missing, "change"))
	}
}

// holders names the machine that last said it holds everything, and counts the others that do.
func (r *Report) holders() string {
	level := slices.DeleteFunc(slices.Clone(r.Machines), func(m Machine) bool { return m.Behind > 0 || m.State == NotReporting })
	if len(level) == 0 {
		return "other machines, though no one of them has confirmed all of it"
	}
	latest := slices.MaxFunc(level, func(a, b Machine) int { return a.Confirmed.Compare(b.Confirmed) })
	text := fmt.Sprintf("%s (confirmed %s)", latest.Name, Ago(latest.Confirmed, r.Time))
	if len(level) > 1 {
		text += " and " + Count(len(level)-1, "other machine")
	}
	return text
}

// Names lists a few machines, and counts the rest.
func Names(names []string) string {
	if len(names) > maxNamed {
		return fmt.Sprintf("%s and %d others", strings.Join(names[:maxNamed-1], ", "), len(names)-maxNamed+1)
	}
	return english.WordSeries(names, "and")
}

// Count is "1 change" or "1,200 changes".
func Count[N int | uint64](n N, noun string) string {
	return english.Plural(int(n), noun, "")
}

// Ago says how long before now a confirmation came.
func Ago(then, now time.Time) string {
	if now.Sub(then) < time.Second {
		return "just now"
	}
	return humanize.RelTime(then, now, "ago", "")
}

// Columns is the machine's line in a table.
func (m Machine) Columns(now time.Time) []string {
	route := map[Route]string{Direct: strings.TrimSpace("direct " + m.Address), Relayed: "relayed", NoRoute: "no link"}[m.Route]
	holds, confirmed := "up to date", "confirmed "+Ago(m.Confirmed, now)
	switch {
	case m.Gated:
		holds = "gated out"
	case m.State == NotReporting:
		holds = "unknown"
	case m.Behind > 0:
		holds = Count(m.Behind, "change") + " behind"
	}
	if m.State == NotReporting {
		confirmed = "has never confirmed"
	}
	return []string{m.Name, string(m.State), route, holds, confirmed}
}

// Columns is the transfer's line in a table.
func (t Transfer) Columns() []string {
	amount := "under way"
	if t.Total == 0 && t.Done > 0 {
		amount = humanize.IBytes(uint64(t.Done))
	} else if t.Total > 0 {
		amount = fmt.Sprintf("%d%% of %s", 100*t.Done/t.Total, humanize.IBytes(uint64(t.Total)))
	}
	if t.Peers == 0 {
		return []string{t.Name, amount}
	}
	return []string{t.Name, amount, "from " + Count(t.Peers, "machine")}
}
