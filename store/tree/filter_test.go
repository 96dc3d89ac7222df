package tree_test

import (
	"strings"
	"testing"
	"time"

	"longdrawer/store/content"
	"longdrawer/store/ignore"
	"longdrawer/store/kv"
	"longdrawer/store/tree"
)

// ignoring returns two machines that can read an ignore file, and a way to write one on the first.
func ignoring(t *testing.T) (a, b *machine, setRules func(string)) {
	a, b = pair(t)
	store, err := content.Open(kv.Memory(), t.TempDir(), content.Options{})
	a.must(err)
	t.Cleanup(func() { a.must(store.Close()) })
	a.shelf.store, b.shelf.store = store, store
	return a, b, func(text string) {
		ref, _, err := store.Import(t.Context(), strings.NewReader(text))
		a.must(err)
		a.shelf.has[ref] = true
		a.must(a.Put(ignore.FileName, tree.File{Content: ref}))
	}
}

func (m *machine) expectBesideRules(want listing) {
	m.t.Helper()
	want[ignore.FileName] = m.listing()[ignore.FileName]
	m.expect(want)
}

func TestRenamingAcrossTheRulesPublishesOrRemoves(t *testing.T) {
	a, b, setRules := ignoring(t)
	setRules("build/\n*.o\n")
	a.mkdir("build")
	a.write("build/out", "out")
	a.write("build/x.o", "object")
	syncAll(a, b)
	b.expectBesideRules(listing{})
	a.rename("build", "release")
	syncAll(a, b)
	b.expectBesideRules(listing{"release": "/", "release/out": "out"})
	a.rename("release", "build")
	syncAll(a, b)
	b.expectBesideRules(listing{})
	a.expectBesideRules(listing{"build": "/", "build/out": "out", "build/x.o": "object"})
}

func TestNewPatternDeletesNothingOnPeers(t *testing.T) {
	a, b, setRules := ignoring(t)
	a.mkdir("logs")
	a.write("logs/gone", "gone")
	a.write("edited.log", "old")
	syncAll(a, b)
	setRules("logs\n*.log\n")
	a.remove("logs")
	a.write("edited.log", "new")
	syncAll(a, b)
	a.must(a.Rebuild())
	a.expectBesideRules(listing{"edited.log": "new"})
	b.expectBesideRules(listing{"logs": "/", "logs/gone": "gone", "edited.log": "old"})
	setRules("")
	syncAll(a, b)
	for _, m := range []*machine{a, b} {
		m.expectBesideRules(listing{"logs": "/", "logs/gone": "gone", "edited.log": "new"})
	}
}

func TestSavingOrBreakingTheRulesPublishesNothing(t *testing.T) {
	a, b, setRules := ignoring(t)
	setRules("secret\n")
	a.write("secret", "secret")
	syncAll(a, b)
	a.remove(ignore.FileName)
	a.pass(time.Second)
	setRules("secret\nmore\n")
	syncAll(a, b)
	setRules("fine\n[broken\n")
	syncAll(a, b)
	a.start()
	a.write("secret", "changed")
	syncAll(a, b)
	b.expectBesideRules(listing{})
	if err := a.IgnoreError(); err == nil || !strings.Contains(err.Error(), ".longdrawerignore:2") {
		t.Fatalf("error: %v", err)
	}
}

func TestIgnoredFilesOutliveTheirDirectorysRemovalByAPeer(t *testing.T) {
	a, b := pair(t)
	a.mkdir("d")
	a.write("d/f", "f")
	syncAll(a, b)
	b.write("d/.f.swp", "unsaved work")
	a.remove("d")
	syncAll(a, b)
	a.expect(listing{})
	b.expect(listing{"d": "/", "d/.f.swp": "unsaved work"})
}
