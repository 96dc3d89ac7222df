package check

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"path/filepath"
	"strings"
	"testing"

	"go.uber.org/goleak"

	"longdrawer/store/content"
	"longdrawer/store/kv"
	"longdrawer/store/ledger"
	"longdrawer/store/tree"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// open returns a checker of whatever db holds, with nothing cached.
func open(t *testing.T, db *kv.DB) *Checker {
	store, err := content.Open(db, t.TempDir(), content.Options{})
	must(t, err)
	t.Cleanup(func() { must(t, store.Close()) })
	l, err := ledger.Open(db, ledger.Options{Key: ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize)), Name: "a"})
	must(t, err)
	drawer, err := tree.Open(tree.Options{DB: db, Ledger: l, Content: store})
	must(t, err)
	return New(Options{
		DB: db, Content: store, Ledger: l, Tree: drawer, Rebuild: drawer.Rebuild, Scratch: filepath.Join(t.TempDir(), "scratch"),
		Blobs: func() map[string]content.Ref { return nil }, Fetcher: func() content.Fetcher { return nil },
	})
}

// spoilt returns a checker of a drawer with one file, after spoil has had each record whose key starts with prefix.
func spoilt(t *testing.T, prefix string, spoil func(tx *kv.Txn, key, val []byte) error) *Checker {
	db := kv.Memory()
	c := open(t, db)
	ref, _, err := c.opts.Content.Import(t.Context(), strings.NewReader("some words"))
	must(t, err)
	must(t, errors.Join(c.opts.Tree.Put("d/notes", tree.File{Content: ref}), c.opts.Ledger.Flush(), c.opts.Tree.CatchUp()))
	if r := run(t, c, false); len(r.Problems)+len(r.Notes) > 0 || r.Files != 1 || r.Chunks != 1 || r.Segments != 1 {
		t.Fatalf("a sound store: %+v", r)
	}
	must(t, db.Update(func(tx *kv.Txn) error {
		return tx.Scan([]byte(prefix), nil, func(key, val []byte) (bool, error) { return true, spoil(tx, key, val) })
	}))
	return open(t, db)
}

func run(t *testing.T, c *Checker, repair bool) Report {
	t.Helper()
	r, err := c.Check(t.Context(), repair, func(_, _ int64) {})
	must(t, err)
	return r
}

func wantProblem(t *testing.T, r Report, kind Kind, text string) {
	t.Helper()
	if len(r.Problems) != 1 || r.Problems[0].Kind != kind || !strings.Contains(r.Problems[0].Text, text) {
		t.Fatalf("want one problem of kind %s about %q, got %+v", kind, text, r)
	}
}

func flipLast(tx *kv.Txn, key, val []byte) error {
	val = bytes.Clone(val)
	val[len(val)-1] ^= 1
	return tx.Set(key, val)
}

func TestViewThatLeftTheLedgerIsFoundAndRebuilt(t *testing.T) {
	for _, table := range []string{"ts", "te"} { // the model's slots, and the names shown
		c := spoilt(t, table, func(tx *kv.Txn, key, _ []byte) error {
			if bytes.HasSuffix(key, []byte("notes")) {
				return tx.Delete(key)
			}
			return nil
		})
		wantProblem(t, run(t, c, false), View, "d/notes")
		if r := run(t, c, true); len(r.Problems) > 0 || r.Repaired != 1 || r.Files != 1 {
			t.Fatalf("%s after repair: %+v", table, r)
		}
	}
}

func TestDamagedSegmentIsFoundAndNothingIsRebuiltFromIt(t *testing.T) {
	c := spoilt(t, "ls", flipLast)
	r := run(t, c, true)
	if wantProblem(t, r, Chain, "segments 1 to 1"); r.Files != 1 {
		t.Fatalf("%+v", r)
	}
}

func TestDamagedOrLostContentNamesItsFileUntilThatIsGone(t *testing.T) {
	lose := func(tx *kv.Txn, key, _ []byte) error { return tx.Delete(key) }
	for _, spoil := range []func(*kv.Txn, []byte, []byte) error{flipLast, lose} {
		c := spoilt(t, "ch", spoil)
		wantProblem(t, run(t, c, false), File, "d/notes")
		before := c.Damaged()
		must(t, c.opts.Tree.Delete("d/notes"))
		if len(before) != 1 || len(c.Damaged()) != 0 {
			t.Fatal(before, c.Damaged())
		}
	}
}
