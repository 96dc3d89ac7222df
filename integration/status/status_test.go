// Package status_test covers what people see of a fleet: status, wait, metrics, logs and the web page.
package status_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"

	"longdrawer/cmd/longdrawer/status"
	"longdrawer/integration/lab"
)

// waitLevel waits until every machine has confirmed to m that it holds all that m does.
func waitLevel(l *lab.Lab, m *lab.Machine) {
	l.Helper()
	m.Run("wait")
	l.Eventually("all are up to date", func() error {
		for _, other := range m.Status().Machines {
			if other.Behind > 0 || other.State != status.Reporting {
				return fmt.Errorf("%+v", other)
			}
		}
		return nil
	})
}

// waitPresence waits for `status PATH` to give these presences: m's own, then the others' by name.
func waitPresence(l *lab.Lab, m *lab.Machine, path, want string) {
	l.Helper()
	l.Eventually(path+" is "+want, func() error {
		var h status.Holding
		m.JSON(&h, "status", path)
		var got []string
		for _, holder := range h.Machines {
			got = append(got, string(holder.Presence))
		}
		if strings.Join(got, " ") != want {
			return fmt.Errorf("%+v", h)
		}
		return nil
	})
}

func TestStatusSaysOnlyWhatWasConfirmed(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b := l.Pair()
		for _, name := range []string{"busy/edited", "busy/deleted", "calm/same", ".x.swp"} {
			a.Write(name, "one")
		}
		waitLevel(l, a)
		a.WaitOutput("Safe: everything in the drawer is also on b-", "status")
		a.WaitOutput("up to date", "status")
		a.WaitOutput("direct "+b.IP(), "status")
		l.Contains(a.Run("status", a.Path("calm/same")), "Safe: calm/same is on b-")

		b.Freeze() // its link stays up, and all that is sent to it is acknowledged by its kernel
		a.Write("busy/edited", "two")
		a.Write("busy/new", "two")
		a.Remove("busy/deleted")
		l.Contains(a.Run("status"), "Not safe yet", "reporting", "behind")
		a.Refused("no other machine has confirmed", "wait", "--timeout", "200ms")
		for path, want := range map[string]string{
			"calm/same": "live live", "calm": "live live", "busy": "live missing", ".": "live missing", ".x.swp": "live ignored",
			"busy/edited": "live divergent", "busy/new": "live missing", "busy/deleted": "tombstoned divergent",
		} {
			waitPresence(l, a, path, want)
		}
		a.Refused("not in the drawer", "status", "never")
		a.Refused("not in the drawer", "status", "/etc")

		b.Thaw()
		waitLevel(l, a)
		waitPresence(l, a, "busy", "live live")
		waitPresence(l, a, "busy/deleted", "tombstoned tombstoned")
		l.Contains(a.Sh(`cd "$1" && longdrawer status new`, a.Path("busy")), "Safe: busy/new")

		a.Unmount()
		l.Contains(a.Run("status"), "Safe: ", "not mounted")
		a.SkewClock(10 * time.Minute) // as if that much later
		l.Contains(a.Run("status"), "stale", "minutes ago")
	})
}

func TestAMachineHeardThroughAnother(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b, c := l.Machine("a").Mount(), l.Machine("b").Mount(), l.Machine("c").Mount()
		l.Cut(a, c)
		c.Join(b.Join(a))
		a.Write("f", "text")
		waitLevel(l, a)
		l.Eventually("c is relayed", func() error {
			if m := a.Status().Machines; len(m) != 2 || m[0].Route != status.Direct || m[1].Route != status.Relayed {
				return fmt.Errorf("%+v", m)
			}
			return nil
		})
		waitPresence(l, a, "f", "live live live")
	})
}

func TestTransfersAreShownAndWaitedFor(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b := l.Pair()
		a.Shape(1) // at which neither can finish before the scenario's time is up
		l.WriteRandom(a.Path("large"), 1, 40<<20)
		sum := l.WriteRandom(a.Home+"/image", 2, 40<<20)
		a.Run("blob", "add", a.Home+"/image", "--target", "b*")
		for _, line := range []string{"drawer, 1 file", "blob image", "% of 40 MiB", "Still to arrive here"} {
			b.WaitOutput(line, "status")
		}
		waitPresence(l, a, "large", "live missing")
		b.Refused("Still to arrive here", "wait", "--timeout", "200ms")

		a.Shape(0)
		b.Run("wait")
		a.Unmount()
		l.Contains(b.Sh(`sha256sum "$1/by-name/image"`, b.Blobs), sum)
		if r := b.Status(); !r.Complete || len(r.Transfers) > 0 {
			l.Errorf("%+v", r)
		}
	})
}

func TestWarningsNameTheMachineAndTheRemedy(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a := l.Machine("a").Mount()
		fast := l.Machine("fast").SkewClock(10 * 365 * 24 * time.Hour).Mount().Join(a)
		l.Machine("full").Configure("min_free: 100%").Mount().Join(a)
		a.WaitOutput("is 10 years ahead of that of this machine", "status")
		fast.WaitOutput("The clock of this machine, fast-", "status")
		a.WaitOutput("Short of disk, and so taking no files: full-", "status")
		a.Run("gate", "drawer", "--", "-fast", "*")
		a.WaitOutput("Gated out of the drawer, and so sent no files: fast-", "status")
		fast.WaitOutput("This machine is gated out", "status")
		for _, w := range a.Status().Warnings {
			if w.Remedy == "" {
				l.Errorf("no remedy for %+v", w)
			}
		}
	})
}

func TestNamesStayTextInTheTerminal(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a := l.Machine("a", lab.Offline()).Mount()
		const name = "\x1b]0;title\a\nSafe: \xff"
		a.Write(name, "text")
		a.Remove(name)
		l.Contains(a.Run("status", name), `\x1b]0;title\a\nSafe: \xff was deleted`)
		if said := a.Refused("not in the drawer", "status", name+"2").Stderr; strings.Contains(said, "\x1b") || strings.Contains(said, "\nSafe") {
			l.Errorf("%q", said)
		}
	})
}

func TestNothingListensUnlessAskedAndTheLogIsQuiet(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a := l.Machine("a").Mount()
		b := l.Machine("b").Configure("metrics: true").Mount().Join(a)
		a.Write("private-name", "text")
		waitLevel(l, b)

		const listening = `ss -Hltn | awk '{print $4}' | grep -v ':1531$' || true`
		if got := a.Sh(listening); got != "" {
			l.Errorf("listening on %s", got)
		}
		url := a.Sh(`printf '#!/bin/sh\necho "$1" >~/opened\n' >xdg-open; chmod +x xdg-open; DISPLAY=:99 PATH=~:$PATH longdrawer ui`)
		l.Until("the browser is given the address", func() bool { return a.Sh(`cat opened || true`) == url })
		if got := a.Sh(listening); !strings.HasPrefix(got, "127.0.0.1:") || !strings.HasPrefix(url, "http://"+got+"/") {
			l.Errorf("listening on %s for %s", got, url)
		}

		metrics := b.Sh(`curl -sSf http://127.0.0.1:9531/metrics`)
		l.Contains(metrics, "longdrawer_safe 1", `longdrawer_machine_behind_changes{id="`, "process_resident_memory_bytes")

		log := a.Sh(`cat "$1/daemon.log"`, a.State)
		for line := range strings.Lines(log) {
			var entry struct{ Level string }
			if err := json.Unmarshal([]byte(line), &entry); err != nil || entry.Level != "INFO" {
				l.Errorf("logged %s", line)
			}
		}
		if strings.Contains(log+metrics, "private-name") || strings.Contains(log, url) {
			l.Errorf("too much is told:\n%s\n%s", log, metrics)
		}
	})
}
