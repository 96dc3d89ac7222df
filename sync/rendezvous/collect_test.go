package rendezvous

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"longdrawer/store/id"
)

const day = 25 * time.Hour

// days has the machines sync once a day.
func (w *world) days(n int, machines ...*machine) {
	w.Helper()
	for range n {
		w.pass(day)
		syncAll(machines...)
	}
}

func TestWhatIsSupersededOrRevokedGoesAfterTheGrace(t *testing.T) {
	onMedia(t, func(w *world) {
		a := w.founder
		blob := random(3, 1<<20)
		a.write("kept", random(1, 1<<20))
		a.write("replaced", random(2, 1<<20))
		a.write("deleted", random(4, 1<<20))
		a.addBlob("revoked", blob, true)
		a.sync()
		a.write("replaced", "small")
		a.remove("deleted")
		must(w, a.catalog.Revoke(id.Sum([]byte(blob))))
		if w.days(1, a); w.size() < 4<<20 {
			w.Fatalf("only %d bytes are left before the grace is over", w.size())
		}
		if w.days(1, a); w.size() > 1<<20+64<<10 {
			w.Fatalf("%d bytes are left", w.size())
		}
		w.recovered().has(a.files())
	})
}

func TestASmallDeadPartGoesOnceThePackIsRipe(t *testing.T) {
	w := folderWorld(t)
	a := w.founder
	a.write("kept", random(1, 1<<20))
	a.write("purged", "a password")
	added := w.added(func() { a.sync() })
	pack := added[slices.IndexFunc(added, isPack)]
	a.remove("purged")
	if w.days(3, a); w.objects()[pack] == 0 {
		t.Fatal("a pack was rewritten at once for a few bytes")
	}
	if w.days(6, a); w.objects()[pack] != 0 {
		t.Fatal("the pack is still there")
	}
	w.recovered().has(a.files())
}

// b counts on a chunk in a's pack at the moment when a, knowing nothing of that, retires the pack.
func TestCollectionBesideAMachineThatIsSyncing(t *testing.T) {
	onMedia(t, func(w *world) {
		a, b := w.founder, w.member("b")
		text := random(1, 1<<20)
		a.write("first", text)
		syncAll(a, b)
		a.remove("first")
		b.write("again", text)
		b.traffic.beforeWrite = func(string) error {
			b.traffic.beforeWrite = nil
			w.days(1, a)
			return nil
		}
		if s := b.sync(); s.Sent.Bytes > 64<<10 {
			w.Fatalf("b was meant to count on a's pack, but sent %d bytes", s.Sent.Bytes)
		}
		w.days(3, a)
		w.recovered().has(map[string]string{"again": text})
	})
}

func TestOthersCollectForAMachineThatIsGone(t *testing.T) {
	onMedia(t, func(w *world) {
		a, gone := w.founder, w.member("gone")
		blob := random(1, 3<<20)
		ref := gone.addBlob("only on the target", blob, true)
		gone.write("deleted", random(2, 3<<20))
		syncAll(gone, a)
		a.remove("deleted")
		if w.days(3, a); w.size() < 6<<20 {
			w.Fatal("another machine's packs were touched while it may yet return")
		}
		w.pass(30 * day)
		if w.days(3, a); w.size() > 4<<20 {
			w.Fatalf("%d bytes are left", w.size())
		}
		if s := a.sync(); s.Notes != nil {
			w.Errorf("a reports %+v", s)
		}
		blank := w.recovered()
		if got, err := blank.read(ref, blank, 0, ref.Size); err != nil || got != blob {
			w.Fatalf("the blob was lost: %v", err)
		}
		w.days(4, gone, a)
		gone.has(map[string]string{})
		gone.traffic.reset()
		a.traffic.reset()
		if w.days(2, gone, a); gone.traffic.writes+a.traffic.writes > 0 {
			w.Error("the two never come to rest")
		}
	})
}

func TestSmallPacksAreMergedAndLeftoversRemoved(t *testing.T) {
	w := folderWorld(t)
	a := w.founder
	for i := range 40 {
		a.write(fmt.Sprint(i), fmt.Sprint(i))
		a.sync()
	}
	var stray string
	for name := range w.objects() {
		if isPack(name) {
			stray = name[:len(name)-32] + "notes.txt"
			w.put(name+".part", []byte("from a pass that was killed"))
		}
	}
	w.put(stray, []byte("not ours to remove"))
	w.days(2, a)
	if objects := w.objects(); len(objects) != 1+3+1 || objects[stray] == 0 {
		t.Fatalf("left: %v", objects)
	}
	w.recovered().has(a.files())
}
