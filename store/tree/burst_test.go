package tree_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"longdrawer/store/ledger"
	"longdrawer/store/tree"
)

// burst writes files as the mount does for tar, and leaves the events of the last ones put off.
func (m *machine) burst() (names []string, want listing) {
	want = listing{}
	for i := range 20 {
		name := fmt.Sprint("f", 99-i)
		ino := m.open(name)
		m.save(ino, name, false)
		m.must(m.Publish(ino))
		m.Release(ino)
		names, want[name] = append(names, name), name
	}
	if m.Progress().Unsent == 0 {
		m.t.Fatalf("nothing was put off")
	}
	return names, want
}

// told lists the names in the machine's own events, in order.
func (m *machine) told() (names []string) {
	m.must(m.ledger.Events(m.ledger.Self(), 0, func(entry ledger.Entry) (bool, error) {
		e, err := tree.ParseEvent(entry)
		if err == nil && e.Slot.Name != "" {
			names = append(names, string(e.Slot.Name))
		}
		return true, err
	}))
	return names
}

func TestBurstIsPublishedWholeAndInOrder(t *testing.T) {
	for name, end := range map[string]func(*machine){
		"a pause":          func(m *machine) { m.pass(30 * time.Millisecond) },
		"a clock set back": func(m *machine) { m.pass(-time.Hour) },
		"a flush":          func(m *machine) { m.must(m.Flush()) },
		"a chmod":          func(m *machine) { m.chmod("f80", 0o600) },
	} {
		t.Run(name, func(t *testing.T) {
			m := newFleet(t, 1)[0]
			names, _ := m.burst()
			if end(m); !slices.Equal(m.told(), names) || m.Progress().Unsent != 0 {
				t.Errorf("told of %v, with %d unsent", m.told(), m.Progress().Unsent)
			}
		})
	}
}

func TestBurstGoesBeforeLaterChanges(t *testing.T) {
	m := newFleet(t, 1)[0]
	names, _ := m.burst()
	m.write("f80", "again")
	m.mkdir("d")
	if want := append(names, "f80", "d"); !slices.Equal(m.told(), want) {
		t.Errorf("told of %v, want %v", m.told(), want)
	}
}

func TestBurstOutlivesAKillAndARebuild(t *testing.T) {
	for _, upset := range []func(*machine){(*machine).start, func(m *machine) { m.must(m.Rebuild()) }} {
		fleet := newFleet(t, 2)
		_, want := fleet[0].burst()
		upset(fleet[0])
		syncAll(fleet...)
		fleet[0].expect(want)
		fleet[1].expect(want)
	}
}

func TestBurstOutlastsALargerFileButNotAPauseOrASlowWriter(t *testing.T) {
	const short, long = 10 * time.Millisecond, 30 * time.Millisecond
	for _, c := range []struct {
		pauses []time.Duration
		putOff bool
	}{{[]time.Duration{short}, true}, {[]time.Duration{long}, false}, {[]time.Duration{short, short, short}, false}} {
		m, name := newFleet(t, 1)[0], ""
		m.burst()
		for i, pause := range c.pauses {
			m.pass(pause)
			name = fmt.Sprint("next", i)
			ino := m.open(name)
			m.save(ino, name, false)
			m.must(m.Publish(ino))
		}
		if told := slices.Contains(m.told(), name); told == c.putOff {
			t.Errorf("after pauses of %v, told of the last file at once: %v", c.pauses, told)
		}
	}
}
