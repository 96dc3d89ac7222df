// Package status answers "is my file on the other machine, and if not, why?" for the terminal, the page and metrics.
package status

import (
	"time"

	"longdrawer/store/id"
)

// Report is the state of the fleet as this machine knows it. It is what `status --json` prints.
type Report struct {
	Summary  string `json:"summary"`
	Safe     bool   `json:"safe"`     // another machine has confirmed that it holds everything here
	Complete bool   `json:"complete"` // nothing known is missing here

	Name    string     `json:"name"`
	ID      id.Machine `json:"id"`
	Time    time.Time  `json:"time"`
	Mounted bool       `json:"mounted"`
	Drawer  string     `json:"drawer,omitempty"`
	Blobs   string     `json:"blobs,omitempty"`

	Conflicts int        `json:"conflicts"`
	Machines  []Machine  `json:"machines"`
	Transfers []Transfer `json:"transfers"`
	Warnings  []Warning  `json:"warnings"`
}

// Machine is another member of the fleet.
type Machine struct {
	Name string     `json:"name"`
	ID   id.Machine `json:"id"`
}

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
