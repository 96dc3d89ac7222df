package ledger

import (
	"errors"
	"maps"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"longdrawer/store/id"
	"longdrawer/store/kv"
)

func TestBackupThatIsOnlyBehindTakesItsChainBack(t *testing.T) {
	a, b := newNode(t, "a"), newNode(t, "b")
	a.write("1")
	a.append("2") // the image catches it unsealed
	backup := a.copy()
	a.write("3", "4")
	b.pull(a)

	backup.pull(b)
	backup.write("5")
	b.pull(backup)
	backup.expect("1", "2", "3", "4", "5")
	if h := b.Heads()[a.self]; h.Events != 5 || len(b.Forks())+len(backup.Forks()) != 0 {
		t.Fatalf("head %v, forks %v", h, b.Forks())
	}
}

func TestBackupThatIsSavedToAtOnceDoesNotFork(t *testing.T) {
	newNode(t, "c").write("makes the compressor, whose channels must not belong to the bubble")
	decompressor()
	synctest.Test(t, func(t *testing.T) {
		a, b := newNode(t, "a"), newNode(t, "b")
		a.write("1")
		backup, alone := a.copy(), a.copy()
		a.write("2")
		b.pull(a)
		for _, n := range []*node{backup, alone} {
			go func() { _ = n.Run(t.Context()) }()
			n.append("3")
		}
		synctest.Wait()
		backup.pull(b)
		synctest.Wait()
		b.pull(backup)
		b.expect("1", "2", "3")

		time.Sleep(startGrace)
		synctest.Wait()
		if h := alone.Heads()[a.self]; h.Events != 2 {
			t.Errorf("with no peer in reach, the head is %v", h)
		}
	})
}

func TestLostDatabaseKeepsWhatIsWrittenBeforeAPeerIsHeard(t *testing.T) {
	a, b := newNode(t, "a"), newNode(t, "b")
	a.write("1", "2", "3")
	b.pull(a)

	a = openNode(t, kv.Memory(), "a", true)
	a.write("4", "5")
	a.expect("4", "5")
	if a = a.copy(); !a.Recovering() || len(a.Heads()) != 0 {
		t.Fatalf("sealed before hearing a peer: %v", a.Heads())
	}
	a.pull(b)
	must(t, a.Flush())
	b.pull(a)
	for _, n := range []*node{a, b} {
		n.expect("1", "2", "3", "4", "5")
		if len(n.Forks()) != 0 || n.Recovering() {
			t.Errorf("%s: forks %v, recovering %v", n.name, n.Forks(), n.Recovering())
		}
	}
}

func TestRecoveryEndsWhenPeersHoldNothingOfOurs(t *testing.T) {
	a, b := openNode(t, kv.Memory(), "a", true), newNode(t, "b")
	a.append("1")
	a.pull(b)
	must(t, a.Flush())
	b.pull(a)
	b.expect("1")
}

func TestForkIsReportedAndSettled(t *testing.T) {
	for name, sides := range map[string][2]int{"level": {1, 1}, "clone ahead": {2, 5}, "clone behind": {5, 2}, "long": {forkStride + 2, disownBatch + 2}} {
		t.Run(name, func(t *testing.T) { testFork(t, numbered("a", sides[0]), numbered("clone", sides[1])) })
	}
}

func testFork(t *testing.T, original, cloned []string) {
	a, b, c := newNode(t, "a"), newNode(t, "b"), newNode(t, "c")
	a.write("1", "2")
	clone := a.copy()
	a.write(original...)
	clone.write(cloned...)
	b.pull(a)
	c.pull(clone)
	lagging := c.copy()
	if _, err := clone.OwnFork(); !errors.Is(err, ErrNoFork) {
		t.Fatalf("before meeting anyone: %v", err)
	}

	b.pull(clone)
	clone.pull(b)
	b.expect(append([]string{"1", "2"}, original...)...)
	for _, n := range []*node{b.copy(), clone} {
		if want := []Fork{{Machine: a.self, Name: "a", Seq: 3, exact: true}}; !slices.Equal(n.Forks(), want) {
			t.Fatalf("%s: forks %+v", n.name, n.Forks())
		}
	}
	clone.expect(append([]string{"1", "2"}, cloned...)...)
	c.expect(append([]string{"1", "2"}, cloned...)...)

	for _, name := range []string{"lost in a crash", "heir"} {
		if events, err := clone.Bequeath(id.MachineOf(testKey(name))); err != nil || int(events) != len(cloned) {
			t.Fatalf("repeated %d events: %v", events, err)
		}
	}
	heir := clone.reopen(clone.db, "heir")
	must(t, heir.Flush())
	for _, n := range []*node{a, b, c, heir} {
		n.pull(heir)
		n.pull(b)
		n.pull(lagging)
		n.expect(slices.Concat([]string{"1", "2"}, original, cloned)...)
		if len(n.Forks()) != 0 || !maps.Equal(n.Heads(), a.Heads()) || n.notes[cloned[0]] != "heir" {
			t.Errorf("%s: forks %v, heads %v, author %q", n.name, n.Forks(), n.Heads(), n.notes[cloned[0]])
		}
	}
}

func TestOnlyItsOwnKeyDisownsAChain(t *testing.T) {
	a, b, c := newNode(t, "a"), newNode(t, "b"), newNode(t, "c")
	a.write("1")
	b.pull(a)
	body := `{"machine":"` + a.self.String() + `","from":1,"hashes":["` + a.Heads()[a.self].Hash.String() + `"],"sig":"AAAA"}`
	must(t, c.db.Update(func(tx *kv.Txn) error {
		_, err := c.Append(tx, kindDisown, []byte(body))
		return err
	}))
	must(t, c.Flush())
	b.pull(c)
	b.expect("1")
}
