package tree_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"longdrawer/store/id"
	"longdrawer/store/kv"
	"longdrawer/store/ledger"
	"longdrawer/store/tree"
)

func pair(t failer) (a, b *machine) {
	fleet := newFleet(t, 2)
	return fleet[0], fleet[1]
}

func (m *machine) receive(text string) {
	m.shelf.has[refOf(text)] = true
	m.pass(time.Second)
}

func (m *machine) expectWanted(texts ...string) {
	m.t.Helper()
	var got []string
	for _, w := range m.Wanted(100) {
		got = append(got, textOf(w.Content))
	}
	if fmt.Sprint(got) != fmt.Sprint(texts) {
		m.t.Fatalf("%s wants %q, should want %q", m.name, got, texts)
	}
}

func TestSmallFilesAppearInOrderWithTheirContent(t *testing.T) {
	a, b := pair(t)
	a.write("z", "first")
	a.write("y", "second")
	b.hear(a)
	b.expectWanted("first", "second")
	b.receive("second")
	b.expect(listing{})
	b.receive("first")
	b.expect(listing{"z": "first", "y": "second"})
}

func TestLargeNewFileAppearsAtOnceButIsNotConfirmed(t *testing.T) {
	a, b := pair(t)
	a.write("f", "big1")
	b.hear(a)
	b.expect(listing{"f": "big1"})
	b.start()
	if p := b.Progress(); p.Lacking != 1 || p.Whole[a.ledger.Self()] != 0 {
		t.Fatalf("before the content: %+v", p)
	}
	b.receive("big1")
	if p := b.Progress(); p.Lacking != 0 || p.Whole[a.ledger.Self()] != a.ledger.Counts()[a.ledger.Self()] {
		t.Fatalf("after the content: %+v", p)
	}
}

func TestReadableFileStaysUntilItsSuccessorIsWhole(t *testing.T) {
	a, b := pair(t)
	a.write("f", "old")
	syncAll(a, b)
	a.write("f", "big1")
	a.write("f", "big2")
	a.write("note", "after")
	b.hear(a)
	b.receive("after")
	b.start()
	b.pass(time.Hour)
	b.expect(listing{"f": "old", "note": "after"})
	b.expectWanted("big2")
	b.receive("big2")
	b.expect(listing{"f": "big2", "note": "after"})
}

func TestReplacedContentIsNotWaitedForHoweverFarAheadItsReplacementIs(t *testing.T) {
	a, b := pair(t)
	a.write("f", "collected")
	a.write("g", "kept")
	for i := range 5000 {
		a.chmod("g", 0o600+uint32(i%2))
	}
	a.write("f", "current")
	delete(a.shelf.has, refOf("collected"))
	syncAll(a, b)
	b.expect(listing{"f": "current", "g": "kept"})
}

func TestContentThatNeverComesHoldsUpOthersOnlyForAWhile(t *testing.T) {
	a, b := pair(t)
	a.write("f", "rotten")
	a.write("g", "fine")
	b.hear(a)
	b.receive("fine")
	b.expect(listing{})
	b.pass(6 * time.Minute)
	b.expect(listing{"g": "fine"})
	b.receive("rotten")
	b.expect(listing{"f": "rotten", "g": "fine"})
}

func TestPeersEditKeepsTheInodeNumberUnlessTheFileIsOpen(t *testing.T) {
	a, b := pair(t)
	a.write("f", "one")
	syncAll(a, b)
	first := b.node("f")
	a.write("f", "two")
	syncAll(a, b)
	second := b.node("f")
	if second.Serial != first.Serial || second.Ino == first.Ino {
		t.Fatalf("closed: %+v became %+v", first, second)
	}
	held := b.open("f")
	a.write("f", "three")
	syncAll(a, b)
	if old, err := b.Get(held); err != nil || textOf(old.Content) != "two" || b.node("f").Serial == old.Serial {
		t.Fatalf("open: the handle has %+v (%v), and the name %+v", old, err, b.node("f"))
	}
}

func TestConflictNameFitsAndKeepsItsExtension(t *testing.T) {
	a, b := pair(t)
	name := strings.Repeat("é", 125) + ".txt"
	a.write(name, "one")
	b.write(name, "two")
	syncAll(a, b)
	list, err := a.Conflicts()
	a.must(err)
	if len(list) != 1 || list[0].Path != name || list[0].Winner.Name != "B" || list[0].Loser.Name != "A" {
		t.Fatalf("conflicts: %+v", list)
	}
	want := strings.Repeat("é", 115) + ".conflict-A-" + list[0].Loser.Version.Short() + ".txt"
	b.expect(listing{name: "two", want: "one"})

	b.write(name, "three")
	syncAll(a, b)
	if list, _ = a.Conflicts(); len(list) != 1 || list[0].CopyPath != want || list[0].Loser.Name != "A" {
		t.Fatalf("after an edit of the winner: %+v", list)
	}
	a.rename(want, name)
	syncAll(a, b)
	b.expect(listing{name: "one"})
	if list, _ = b.Conflicts(); len(list) != 0 {
		t.Fatalf("after settling: %+v", list)
	}
}

func TestExpelledMachinesLateChangesGoAndOthersFilesInItsDirectoryStay(t *testing.T) {
	a, thief := pair(t)
	thief.write("early", "kept")
	syncAll(a, thief)
	cutOff := thief.ledger.Heads()[thief.ledger.Self()].Seq
	thief.remove("early")
	thief.mkdir("d")
	thief.write("d/late", "dropped")
	syncAll(a, thief)
	a.write("d/mine", "safe")
	a.must(a.ledger.SetPolicy(ledger.Policy{a.ledger.Self(): ledger.NoCutOff, thief.ledger.Self(): cutOff}))
	a.pass(time.Second)
	a.expect(listing{"early": "kept", "d": "/", "d/mine": "safe"})
}

func TestMalformedEventsArePassedOver(t *testing.T) {
	a, b := pair(t)
	at := func(name string) string {
		return fmt.Sprintf(`{"v":"%s","at":{"dir":"%s","name":%q}`, id.NewVersion(), id.Dir{}, name)
	}
	for _, body := range []string{at("..") + "}", at("a/b") + "}", at("a%00") + "}", at(strings.Repeat("x", 256)) + "}",
		at("suid") + `,"mode":2541}`, at("cap") + `,"xattrs":[{"k":"security.capability"}]}`, `[]`, at("ok") + `,"future":1}`} {
		a.must(a.db.Update(func(tx *kv.Txn) error { _, err := a.ledger.Append(tx, tree.KindPut, []byte(body)); return err }))
	}
	syncAll(a, b)
	b.expect(listing{"ok": ""})
}

// Merging and splitting directories of this size takes several transactions.
func TestLargeDirectoriesMergeAndKeepTheirInodes(t *testing.T) {
	a, b := pair(t)
	a.mkdir("x")
	b.mkdir("y")
	for i := range 2500 {
		a.write(fmt.Sprint("x/a", i), "a")
		b.write(fmt.Sprint("y/b", i), "b")
	}
	syncAll(a, b)
	before := a.node("y/b7").Ino
	a.rename("x", "z")
	b.rename("y", "z")
	syncAll(a, b)
	if got := a.listing(); len(got) != 5001 || a.node("z/b7").Ino != before {
		t.Fatalf("%d entries; inode %d became %d", len(got), before, a.node("z/b7").Ino)
	}
	b.expect(a.listing())
}
