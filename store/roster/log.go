package roster

import (
	"slices"
	"time"
)

// Action is a kind of change to the fleet.
type Action string

// The actions.
const (
	Founded  Action = "founded"
	Claimed  Action = "recovered" // took the founder's rights with the recovery key
	Admitted Action = "admitted"
	Removed  Action = "expelled"
	Gated    Action = "gated"
	Rekeyed  Action = "rekeyed"
)

// Change is one line of the fleet's history.
type Change struct {
	Time     time.Time `json:"time"`
	By       string    `json:"by"`
	Action   Action    `json:"action"`
	Subject  string    `json:"subject,omitempty"` // a machine's name, or a gate's scope
	Patterns []string  `json:"patterns,omitempty"`
}

// Log lists the statements that count, oldest first by their authors' clocks.
func (v *View) Log() []Change {
	var log []Change
	for _, s := range v.counted {
		if c := v.describe(s); c.Action != "" {
			log = append(log, c)
		}
	}
	slices.SortStableFunc(log, func(a, b Change) int { return a.Time.Compare(b.Time) })
	return log
}

func (v *View) describe(s *Statement) Change {
	c := Change{Time: time.Unix(0, s.Time), By: v.Name(s.By)}
	switch {
	case s.Grant != nil && s.By == v.fleet && s.Epoch != nil:
		c.By, c.Action = s.Grant.Name, Founded
	case s.Grant != nil && s.By == v.fleet:
		c.By, c.Action = s.Grant.Name, Claimed
	case s.Grant != nil:
		c.Action, c.Subject = Admitted, s.Grant.Name
	case s.Expel != nil:
		c.Action, c.Subject = Removed, v.Name(s.Expel.Machine)
	case s.Gate != nil:
		c.Action, c.Subject, c.Patterns = Gated, string(s.Gate.Scope), s.Gate.Patterns
	case s.Epoch != nil:
		c.Action = Rekeyed
	}
	return c
}
