package status

import (
	"slices"
	"testing"
	"time"
)

var now = time.Date(2026, 12, 1, 12, 0, 0, 0, time.UTC)

func machine(name string, age time.Duration, behind uint64) Machine {
	return Machine{Name: name, State: StateAt(now.Add(-age), now), Route: NoRoute, Confirmed: now.Add(-age), Behind: behind}
}

func TestTheFirstLine(t *testing.T) {
	level, late, silent := machine("b", 3*time.Second, 0), machine("c", time.Hour, 7), Machine{Name: "d", State: NotReporting}
	for _, c := range []struct {
		report Report
		safe   bool
		want   string
	}{
		{Report{}, false, "Not safe: this is the only machine. To add another: longdrawer invite"},
		{Report{Machines: []Machine{level, late, silent}}, true, "Safe: everything in the drawer is also on b (confirmed 3 seconds ago)."},
		{Report{Machines: []Machine{late}, Unconfirmed: 1200, Missing: 1}, false,
			"Not safe yet: no other machine has confirmed 1,200 changes. Still to arrive here: 1 change."},
		{Report{Machines: []Machine{level}, Forked: true}, false,
			"Not safe: two machines share one identity, and their changes are being kept apart."},
		{Report{Machines: []Machine{machine("b", time.Second, 0), machine("c", 2*time.Hour, 0)}}, true,
			"Safe: everything in the drawer is also on b (confirmed 1 second ago) and 1 other machine."},
	} {
		c.report.Time = now
		if c.report.Conclude(); c.report.Summary != c.want || c.report.Safe != c.safe {
			t.Errorf("safe %v, %q\nwant %v, %q", c.report.Safe, c.report.Summary, c.safe, c.want)
		}
	}
}

func TestAMachinesLine(t *testing.T) {
	for _, c := range []struct {
		machine Machine
		want    []string
	}{
		{machine("b", 5*time.Minute, 0), []string{"b", "reporting", "no link", "up to date", "confirmed 5 minutes ago"}},
		{machine("b", 6*time.Minute, 2), []string{"b", "stale", "no link", "2 changes behind", "confirmed 6 minutes ago"}},
		{Machine{Name: "b", State: StateAt(time.Time{}, now), Route: NoRoute}, []string{"b", "not reporting", "no link", "unknown", "has never confirmed"}},
	} {
		if got := c.machine.Columns(now); !slices.Equal(got, c.want) {
			t.Errorf("got %q, want %q", got, c.want)
		}
	}
}
