package kv

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/dgraph-io/ristretto/v2/z"
	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t testing.TB, dir string) *DB {
	t.Helper()
	db, err := Open(dir, Options{})
	must(t, err)
	t.Cleanup(func() { must(t, db.Close()) })
	return db
}

func onBothEngines(t *testing.T, test func(*testing.T, *DB)) {
	t.Run("memory", func(t *testing.T) { test(t, Memory()) })
	t.Run("disk", func(t *testing.T) { test(t, open(t, t.TempDir())) })
}

func set(t testing.TB, db *DB, key string, val []byte) {
	t.Helper()
	must(t, db.Update(func(tx *Txn) error { return tx.Set([]byte(key), val) }))
}

func keys(t *testing.T, tx *Txn, prefix, from string) (found []string) {
	must(t, tx.Scan([]byte(prefix), []byte(from), func(key, _ []byte) (bool, error) {
		found = append(found, string(key))
		return true, nil
	}))
	return found
}

func TestScanSeesItsOwnWritesInOrder(t *testing.T) {
	onBothEngines(t, func(t *testing.T, db *DB) {
		for _, key := range []string{"a", "b3", "b1", "b4", "c"} {
			set(t, db, key, nil)
		}
		must(t, db.Update(func(tx *Txn) error {
			must(t, errors.Join(tx.Set([]byte("b2"), nil), tx.Delete([]byte("b3"))))
			for from, want := range map[string][]string{"": {"b1", "b2", "b4"}, "b2": {"b2", "b4"}, "b5": nil} {
				if got := keys(t, tx, "b", from); !slices.Equal(got, want) {
					t.Errorf("from %q: got %q, want %q", from, got, want)
				}
			}
			if _, err := db.Get([]byte("b2")); !errors.Is(err, ErrNotFound) {
				t.Errorf("a reader saw an uncommitted write: %v", err)
			}
			return nil
		}))
	})
}

func TestFailedUpdateChangesNothing(t *testing.T) {
	onBothEngines(t, func(t *testing.T, db *DB) {
		err := db.Update(func(tx *Txn) error {
			tx.OnCommit(func() { t.Error("OnCommit ran") })
			must(t, tx.Set([]byte("k"), nil))
			return tx.Set([]byte("big"), make([]byte, MaxValue+1))
		})
		if _, missing := db.Get([]byte("k")); !errors.Is(err, ErrTooBig) || !errors.Is(missing, ErrNotFound) {
			t.Fatal(err, missing)
		}
	})
}

func TestFullLeavesRoomAndDropPrefixSpansTransactions(t *testing.T) {
	onBothEngines(t, func(t *testing.T, db *DB) {
		for round := range 2 {
			must(t, db.Update(func(tx *Txn) error {
				for i := 0; !tx.Full(); i++ {
					must(t, tx.Set(fmt.Appendf(nil, "k%d-%d", round, i), nil))
				}
				return tx.Set([]byte("last"), make([]byte, MaxValue))
			}))
		}
		must(t, db.DropPrefix([]byte("k")))
		must(t, db.View(func(tx *Txn) error {
			if got := keys(t, tx, "", ""); !slices.Equal(got, []string{"last"}) {
				t.Errorf("%d keys are left", len(got))
			}
			return nil
		}))
	})
}

func TestCheckpointKeepsWhatCameBefore(t *testing.T) {
	onBothEngines(t, func(t *testing.T, db *DB) {
		err := db.Update(func(tx *Txn) error {
			must(t, errors.Join(tx.Set([]byte("kept"), nil), tx.Checkpoint(), tx.Set([]byte("lost"), nil)))
			return tx.Scan(nil, nil, func(_, _ []byte) (bool, error) { return true, tx.Checkpoint() })
		})
		_, kept := db.Get([]byte("kept"))
		_, lost := db.Get([]byte("lost"))
		if !errors.Is(err, errScanning) || kept != nil || !errors.Is(lost, ErrNotFound) {
			t.Fatal(err, kept, lost)
		}
	})
}

func TestSyncFollowsTheLogAcrossRotations(t *testing.T) {
	dir := t.TempDir()
	db := open(t, dir)
	logs := db.engine.(*disk).base.logs
	for i := range 3 * memTableSize / MaxValue {
		set(t, db, fmt.Sprint("k", i), make([]byte, MaxValue))
		must(t, db.engine.drain())
		if info, err := os.Stat(logs.path(logs.number + 1)); err == nil && info.Size() > 0 {
			t.Fatalf("Badger writes to log %d, and Sync does not know", logs.number+1)
		}
	}
	if logs.number < 3 {
		t.Fatalf("still at log %d", logs.number)
	}
	must(t, db.Close())
	if val, err := open(t, dir).Get([]byte("k0")); err != nil || len(val) != MaxValue {
		t.Fatal(len(val), err)
	}
}

func TestRestingCompactorsWakeForNewTables(t *testing.T) {
	db := open(t, t.TempDir())
	d := db.engine.(*disk).base
	if d.compactors.rest(); !d.compactors.resting {
		t.Fatal("an empty database keeps its compactors")
	}
	for i := range 5 * memTableSize / MaxValue {
		set(t, db, fmt.Sprint("k", i), make([]byte, MaxValue))
	}
	for levels := d.db.Levels(); levels[len(levels)-1].NumTables == 0; levels = d.db.Levels() {
		time.Sleep(10 * time.Millisecond)
	}
	d.compactors.rest()
	must(t, db.Scrub())
	d.compactors.rest()
}

func TestANewTableGetsItsBlocksBeforeItIsMapped(t *testing.T) {
	const size = 1 << 20
	for name, want := range map[string]bool{"000001.sst": true, "00001.mem": false} {
		file, err := z.OpenMmapFile(filepath.Join(t.TempDir(), name), os.O_CREATE|os.O_RDWR, size) // as Badger makes them
		if !errors.Is(err, z.NewFile) {
			t.Fatal(err)
		}
		var st syscall.Stat_t
		must(t, errors.Join(syscall.Fstat(int(file.Fd.Fd()), &st), file.Close(-1)))
		if got := st.Blocks*512 >= size; got != want {
			t.Errorf("%s has %d blocks", name, st.Blocks)
		}
	}
}

func TestOpenAfterACrashLeftEmptyFiles(t *testing.T) {
	dir := t.TempDir()
	db := open(t, dir)
	set(t, db, "k", []byte("v"))
	if _, err := Open(dir, Options{}); !errors.Is(err, ErrLocked) {
		t.Fatalf("second open: %v", err)
	}
	must(t, db.Close())
	for _, name := range []string{"00007.mem", "000009.vlog"} {
		must(t, os.WriteFile(filepath.Join(dir, name), nil, 0o600))
	}
	if val, err := open(t, dir).Get([]byte("k")); err != nil || string(val) != "v" {
		t.Fatal(val, err)
	}
}

func TestScrubLeavesNoTraceOfDeletedValues(t *testing.T) {
	dir := t.TempDir()
	db := open(t, dir)
	old, recent := []byte(rand.Text()), []byte(rand.Text())
	set(t, db, "old", old)
	set(t, db, "kept", []byte("v"))
	must(t, db.Scrub())
	set(t, db, "recent", recent)
	must(t, db.Update(func(tx *Txn) error { return errors.Join(tx.Delete([]byte("old")), tx.Delete([]byte("recent"))) }))
	must(t, db.Scrub())
	files, err := filepath.Glob(filepath.Join(dir, "*"))
	must(t, err)
	for _, file := range files {
		raw, err := os.ReadFile(file)
		must(t, err)
		if bytes.Contains(raw, old) || bytes.Contains(raw, recent) {
			t.Errorf("%s still holds a deleted value", file)
		}
	}
	_, err = db.Get([]byte("kept"))
	must(t, errors.Join(err, db.Verify(), db.Sync()))
}

func BenchmarkCommitAndSync(b *testing.B) {
	db, val := open(b, b.TempDir()), make([]byte, 500)
	for i := 0; b.Loop(); i++ {
		set(b, db, fmt.Sprint("k", i), val)
		must(b, db.Sync())
	}
}
