// Package status answers "is my file on the other machine, and if not, why?" for the terminal, the page and metrics.
package status

import (
	"time"

	"longdrawer/store/id"
)

// staleAfter is how old a confirmation may be before its machine no longer counts as reporting.
const staleAfter = 5 * time.Minute

// Report is the state of the fleet as this machine knows it. It is what `status --json` prints.
type Report struct {
	Summary  string `json:"summary"`
	Safe     bool   `json:"safe"`     // other machines have confirmed that they hold the whole drawer
	Complete bool   `json:"complete"` // nothing known is missing here

	Unconfirmed uint64 `json:"unconfirmed"` // changes that no other machine has confirmed
	Missing     uint64 `json:"missing"`     // changes known to exist that are not whole here
	Forked      bool   `json:"forked"`      // two machines share an identity, so confirmations prove nothing
	Conflicts   int    `json:"conflicts"`

	Name    string     `json:"name"`
	ID      id.Machine `json:"id"`
	Time    time.Time  `json:"time"`
	Mounted bool       `json:"mounted"`
	PID     int        `json:"pid,omitempty"`
	Drawer  string     `json:"drawer,omitempty"`
	Blobs   string     `json:"blobs,omitempty"`
	Free    int64      `json:"free_bytes"`
	Stored  int64      `json:"stored_bytes"` // since the daemon started

	Machines  []Machine  `json:"machines"`
	Transfers []Transfer `json:"transfers"`
	Warnings  []Warning  `json:"warnings"`
}

// Machine is another member of the fleet.
type Machine struct {
	Name      string     `json:"name"`
	ID        id.Machine `json:"id"`
	State     State      `json:"state"`
	Route     Route      `json:"route"`
	Address   string     `json:"address,omitempty"`
	Confirmed time.Time  `json:"confirmed,omitzero"` // when it last said what it holds
	Behind    uint64     `json:"behind"`             // changes here that it did not hold then
	Gated     bool       `json:"gated"`              // out of the drawer
}

// State says how fresh a machine's last word is.
type State string

// The states.
const (
	Reporting    State = "reporting"
	Stale        State = "stale"
	NotReporting State = "not reporting"
)

// StateAt is the state of a machine that last confirmed at that time, or never.
func StateAt(confirmed, now time.Time) State {
	switch {
	case confirmed.IsZero():
		return NotReporting
	case now.Sub(confirmed) > staleAfter:
		return Stale
	}
	return Reporting
}

// Route says how a machine's word gets here.
type Route string

// The routes.
const (
	Direct  Route = "direct"
	Relayed Route = "relayed" // through other machines or a rendezvous
	NoRoute Route = "none"
)

// Transfer is a download or an exchange under way. A Total of zero means that it is not known.
type Transfer struct {
	Name  string `json:"name"`
	Done  int64  `json:"done_bytes"`
	Total int64  `json:"total_bytes"`
	Peers int    `json:"peers"`
}

// Warning is something that needs a person. Its text may hold any bytes: whoever shows it escapes it.
type Warning struct {
	Kind   string `json:"kind"` // stable, for scripts and metrics: "low-disk"
	Text   string `json:"text"`
	Remedy string `json:"remedy"`
}

// Warn adds a warning. The remedy ends with the command to type, where there is one.
func (r *Report) Warn(kind, text, remedy string) {
	r.Warnings = append(r.Warnings, Warning{kind, text, remedy})
}

// FillLists makes empty lists print as [] and not as null.
func (r *Report) FillLists() {
	r.Machines = append([]Machine{}, r.Machines...)
	r.Transfers = append([]Transfer{}, r.Transfers...)
	r.Warnings = append([]Warning{}, r.Warnings...)
}
