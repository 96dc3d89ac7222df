package tree_test

import (
	"fmt"
	"maps"
	"testing"
	"time"
)

func furnished(t *testing.T) (a, b *machine, all listing) {
	a, b = pair(t)
	a.write(".profile", "dot")
	for _, dir := range []string{"one", "two"} {
		a.mkdir(dir)
		for i := range 12 {
			a.write(fmt.Sprint(dir, "/", i), fmt.Sprint(dir, i))
		}
	}
	syncAll(a, b)
	return a, b, a.listing()
}

// overhear passes on only what the machine has sent by itself.
func (m *machine) overhear(from *machine) {
	m.must(m.ledger.Receive(from.segments(m)...))
	m.pass(0)
	m.fetch(from)
}

func TestWipeNeverReachesPeersAndTheDrawerFillsAgain(t *testing.T) {
	for _, killed := range []bool{false, true} {
		a, b, all := furnished(t)
		events := a.ledger.Counts()[a.ledger.Self()]
		a.remove("one")
		a.pass(500 * time.Millisecond)
		a.remove("two")
		a.write(".directory", "a file manager's")
		all[".directory"] = "a file manager's"
		if killed {
			a.start()
		}
		a.pass(1500 * time.Millisecond)
		b.hear(a)
		b.fetch(a)
		b.expect(all)
		a.pass(time.Second)
		a.expect(all)
		if wipe, ok := a.Wiped(); !ok || wipe.Files != 24 || a.ledger.Counts()[a.ledger.Self()] != events+1 {
			t.Fatalf("wipe %+v, and %d events", wipe, a.ledger.Counts()[a.ledger.Self()]-events)
		}
	}
}

func TestSlowWipeIsPutBack(t *testing.T) {
	a, b, all := furnished(t)
	a.remove("one")
	a.pass(1500 * time.Millisecond)
	b.overhear(a)
	if _, err := b.Resolve("one"); err == nil {
		t.Fatal("the first directory's removal was not sent")
	}
	a.remove("two")
	a.pass(3 * time.Second)
	syncAll(a, b)
	a.expect(all)
	b.expect(all)
}

func TestRemovalsThatAreNoWipeTravel(t *testing.T) {
	for name, act := range map[string]func(*machine){
		"one file":            func(a *machine) { a.remove("one/1"); a.pass(25 * time.Millisecond) },
		"one project":         func(a *machine) { a.remove("one"); a.pass(1100 * time.Millisecond) },
		"all, with a pause":   func(a *machine) { a.remove("one"); a.pass(3 * time.Second); a.remove("two"); a.pass(3 * time.Second) },
		"all, then new files": func(a *machine) { a.remove("one"); a.remove("two"); a.write("new", "new") },
	} {
		t.Run(name, func(t *testing.T) {
			a, b, all := furnished(t)
			act(a)
			want := a.listing()
			b.overhear(a)
			b.expect(want)
			if a.pass(time.Minute); len(want) >= len(all) {
				t.Fatalf("nothing was removed:%v", want)
			}
			a.expect(want)
		})
	}
}

func TestSaveByMovingAsideIsOneEditAndAKillKeepsTheOldFile(t *testing.T) {
	a, b := pair(t)
	a.write("f", "old")
	syncAll(a, b)
	a.rename("f", "f~")
	a.open("f")
	a.pass(time.Minute)
	b.overhear(a)
	b.expect(listing{"f": "old"})
	a.start()
	a.expect(listing{"f": "old", "f~": "old"})
}

func TestHeldRemovalCarriesTheMtimeOfTheDirectoryThatItWasMadeIn(t *testing.T) {
	a, b := pair(t)
	a.mkdir("x")
	a.mkdir("y")
	syncAll(a, b)
	a.rename("x", "y/x")
	b.rename("y", "x/y")
	b.remove("x/y")
	b.hear(a) // undoes the move before the removal is sent
	syncAll(a, b)
	if got, want := b.detail(), a.detail(); !maps.Equal(got, want) {
		t.Fatalf("B shows%v\nand A%v", got, want)
	}
}

func TestRemovalOutlastsAKillWhileItsNameIsCreatedAgain(t *testing.T) {
	a, b := pair(t)
	a.write("f", "old")
	syncAll(a, b)
	a.remove("f")
	a.open("f")
	a.start()
	syncAll(a, b)
	b.expect(listing{"f": ""})
}
