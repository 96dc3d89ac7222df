package kv

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
)

// crashCopy returns what a kill would leave of the database in dir.
func crashCopy(t *testing.T, db *DB, dir string) string {
	must(t, db.engine.(*disk).finishFlush())
	return copyFolder(t, dir)
}

func copyFolder(t *testing.T, dir string) string {
	to := t.TempDir()
	files, err := os.ReadDir(dir)
	must(t, err)
	for _, file := range files {
		if file.Name() != ballastName {
			raw, err := os.ReadFile(filepath.Join(dir, file.Name()))
			must(t, errors.Join(err, os.WriteFile(filepath.Join(to, file.Name()), raw, 0o600)))
		}
	}
	return to
}

func wantKeys(t *testing.T, db *DB, want ...string) {
	t.Helper()
	must(t, db.View(func(tx *Txn) error {
		if got := keys(t, tx, "", ""); !slices.Equal(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
		return nil
	}))
}

func TestATornRecordEndsTheJournalForGood(t *testing.T) {
	dir := t.TempDir()
	db := open(t, dir)
	set(t, db, "a", nil)
	torn := db.engine.(*disk).journal.size + recordHeader
	set(t, db, "b", nil)
	set(t, db, "c", nil)
	dir = crashCopy(t, db, dir)
	f, err := os.OpenFile(journalPath(dir, 1), os.O_WRONLY, 0)
	must(t, err)
	_, err = f.WriteAt([]byte{0xff}, torn)
	must(t, errors.Join(err, f.Close()))

	db = open(t, dir)
	wantKeys(t, db, "a")
	set(t, db, "d", nil) // as long as b was, so that c's record follows it
	wantKeys(t, open(t, crashCopy(t, db, dir)), "a", "d")
}

func TestACrashDuringAFlushLosesNeitherGeneration(t *testing.T) {
	dir := t.TempDir()
	db := open(t, dir)
	set(t, db, "first", nil)
	set(t, db, "removed", nil)
	before := crashCopy(t, db, dir)
	must(t, db.engine.drain())
	set(t, db, "second", nil)
	must(t, db.Update(func(tx *Txn) error { return tx.Delete([]byte("removed")) }))
	newer, err := os.ReadFile(journalPath(dir, 0))
	must(t, errors.Join(err, os.WriteFile(journalPath(before, 0), newer, 0o600)))

	db = open(t, before)
	wantKeys(t, db, "first", "second")
	must(t, db.Close())
	wantKeys(t, open(t, before), "first", "second")
}

func TestASnapshotOutlastsGenerations(t *testing.T) {
	db := open(t, t.TempDir())
	set(t, db, "a", []byte("old"))
	must(t, db.View(func(tx *Txn) error {
		for range 3 {
			set(t, db, "a", []byte("new"))
			set(t, db, "b", nil)
			must(t, db.engine.drain())
		}
		val, err := tx.Get([]byte("a"))
		if got := keys(t, tx, "", ""); string(val) != "old" || !slices.Equal(got, []string{"a"}) {
			t.Errorf("the snapshot has %q, and a is %q", got, val)
		}
		return err
	}))
}

func TestOnlyAKeyThatCameAndWentIsKeptFromBadger(t *testing.T) {
	db := open(t, t.TempDir())
	insert := func(key string) { must(t, db.Update(func(tx *Txn) error { return tx.Insert([]byte(key), []byte{}) })) }
	remove := func(key string) { must(t, db.Update(func(tx *Txn) error { return tx.Delete([]byte(key)) })) }
	insert("old")
	must(t, db.engine.drain())
	remove("old")
	for _, key := range []string{"old", "brief", "kept"} {
		insert(key)
	}
	remove("old")
	remove("brief")
	if got, want := db.engine.(*disk).current.active.net(), []change{{"kept", []byte{}}, {"old", nil}}; !reflect.DeepEqual(got, want) {
		t.Errorf("Badger would get %v, want %v", got, want)
	}
	must(t, db.engine.(*disk).rotate()) // the deletion may still be on its way
	insert("old")
	remove("old")
	must(t, db.engine.drain())
	wantKeys(t, db, "kept")
}

func TestRandomWorkMatchesAMap(t *testing.T) {
	random, dir, model := rand.New(rand.NewPCG(1, 2)), t.TempDir(), map[string][]byte{}
	db := open(t, dir)
	someKey := func() string { return string(rune('a'+random.IntN(2))) + fmt.Sprint(random.IntN(200))[random.IntN(2):] }
	errGiveUp := errors.New("given up")
	for round := range 1500 {
		next := maps.Clone(model)
		err := db.Update(func(tx *Txn) error {
			for range random.IntN(8) {
				if key := someKey(); random.IntN(3) == 0 {
					delete(next, key)
					must(t, tx.Delete([]byte(key)))
				} else {
					store := tx.Set
					if _, had := next[key]; !had && random.IntN(2) == 0 {
						store = tx.Insert
					}
					next[key] = bytes.Repeat([]byte{byte(round)}, random.IntN(3)*4000)
					must(t, store([]byte(key), next[key]))
				}
			}
			compare(t, tx, next, someKey()[:random.IntN(2)], someKey())
			if random.IntN(5) == 0 {
				return errGiveUp
			}
			return nil
		})
		if !errors.Is(err, errGiveUp) {
			must(t, err)
			model = next
		}
		if round%700 == 699 {
			dir = crashCopy(t, db, dir)
			db = open(t, dir)
		}
		must(t, db.View(func(tx *Txn) error { key := someKey(); compare(t, tx, model, key[:min(2, len(key))], ""); return nil }))
	}
	if generation := db.engine.(*disk).journal.end.generation; generation < 4 {
		t.Fatalf("only %d generations were tried", generation)
	}
}

func compare(t *testing.T, tx *Txn, model map[string][]byte, prefix, from string) {
	want := slices.DeleteFunc(slices.Sorted(maps.Keys(model)), func(key string) bool { return key < from || !strings.HasPrefix(key, prefix) })
	var got []string
	must(t, tx.Scan([]byte(prefix), []byte(from), func(key, val []byte) (bool, error) {
		again, err := tx.Get(key)
		if got = append(got, string(key)); !bytes.Equal(val, model[string(key)]) || !bytes.Equal(val, again) {
			t.Fatalf("%s has the wrong value", key)
		}
		return true, err
	}))
	if !slices.Equal(got, want) {
		t.Fatalf("under %q from %q: got %q, want %q", prefix, from, got, want)
	}
}

func TestJournalFormatIsPinned(t *testing.T) {
	dir := t.TempDir()
	must(t, open(t, dir).Update(func(tx *Txn) error {
		return errors.Join(tx.Set([]byte("k"), []byte("v")), tx.Set([]byte("e"), nil), tx.Delete([]byte("d")))
	}))
	raw, err := os.ReadFile(journalPath(dir, 1))
	must(t, err)
	if got, want := hex.EncodeToString(raw[:20]), "e6ad45a30000000a01026b760101650100640000"; got != want {
		t.Fatalf("got %s, want %s", got, want)
	}
}

func FuzzParseChanges(f *testing.F) {
	f.Add(appendChanges(nil, []change{{"k", []byte("v")}, {"e", []byte{}}, {"d", nil}}))
	f.Add([]byte{0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0x01, 0x02})
	f.Fuzz(func(t *testing.T, raw []byte) {
		changes, err := parseChanges(raw)
		if again, _ := parseChanges(appendChanges(nil, changes)); err == nil && !reflect.DeepEqual(again, changes) {
			t.Fatalf("%v came back as %v", changes, again)
		}
	})
}
