package status

import "time"

// Presence is what one machine has confirmed about one file or folder.
type Presence string

// The presences.
const (
	Live       Presence = "live"       // it holds the current version; of a folder, of every file in it
	Missing    Presence = "missing"    // it has not confirmed that
	Divergent  Presence = "divergent"  // it holds another version, or a file that has since been deleted
	Tombstoned Presence = "tombstoned" // it knows of the deletion
	Ignored    Presence = "ignored"    // the file stays on this machine
)

// Holding says which machines hold a file or folder as it is now. It is what `status PATH --json` prints.
type Holding struct {
	Path     string    `json:"path"`
	Summary  string    `json:"summary"`
	Safe     bool      `json:"safe"`
	Time     time.Time `json:"time"`
	Machines []Holder  `json:"machines"` // this one first
}

// Holder is one machine's part in a Holding.
type Holder struct {
	Name      string    `json:"name"`
	Presence  Presence  `json:"presence"`
	Confirmed time.Time `json:"confirmed,omitzero"`
}

// Conclude draws Safe and Summary from the machines.
func (h *Holding) Conclude() {
	var holders []string
	for _, m := range h.Machines[1:] {
		if m.Presence == Live {
			holders = append(holders, m.Name)
		}
	}
	name := h.Path
	if name == "" {
		name = "the drawer"
	}
	h.Safe = len(holders) > 0
	switch {
	case h.Machines[0].Presence == Tombstoned:
		h.Summary = name + " was deleted. To see what can be restored: longdrawer trash"
	case h.Safe:
		h.Summary = "Safe: " + name + " is on " + Names(holders) + "."
	case len(h.Machines) == 1:
		h.Summary = onlyMachine
	case h.Machines[1].Presence == Ignored:
		h.Summary = "Not safe: " + name + " stays on this machine, being ignored or not an ordinary file."
	default:
		h.Summary = "Not safe yet: no other machine has confirmed " + name + " as it is now. To see why: longdrawer status"
	}
}

// Rows is the table of machines.
func (h *Holding) Rows() (rows [][]string) {
	words := map[Presence]string{
		Live: "has it", Missing: "does not have it yet", Divergent: "has an earlier version", Tombstoned: "has deleted it", Ignored: "is not sent it",
	}
	for i, m := range h.Machines {
		when := "confirmed " + Ago(m.Confirmed, h.Time)
		if i == 0 {
			when = "this machine"
		} else if m.Confirmed.IsZero() {
			when = "has never confirmed"
		}
		rows = append(rows, []string{m.Name, words[m.Presence], when})
	}
	return rows
}
