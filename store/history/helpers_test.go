package history

import (
	"crypto/ed25519"
	"fmt"
	"path"
	"slices"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"longdrawer/store/content"
	"longdrawer/store/kv"
	"longdrawer/store/ledger"
	"longdrawer/store/tree"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const keep = 30 * 24 * time.Hour

// drawer is one machine, with a clock that moves a millisecond at each change.
type drawer struct {
	*History
	t     *testing.T
	tree  *tree.Tree
	now   time.Time
	texts map[content.Ref]string
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newDrawer(t *testing.T) *drawer {
	d := &drawer{t: t, now: time.Date(2026, 12, 1, 0, 0, 0, 0, time.UTC), texts: map[content.Ref]string{}}
	now := func() time.Time { return d.now }
	db := kv.Memory()
	_, key, err := ed25519.GenerateKey(nil)
	must(t, err)
	l, err := ledger.Open(db, ledger.Options{Key: key, Name: "a", Now: now})
	must(t, err)
	store, err := content.Open(db, t.TempDir(), content.Options{})
	must(t, err)
	t.Cleanup(func() { must(t, store.Close()) })
	d.tree, err = tree.Open(tree.Options{DB: db, Ledger: l, Content: store, Now: now})
	must(t, err)
	d.History = Open(Options{DB: db, Ledger: l, Tree: d.tree, Content: store, Keep: keep, Now: now})
	return d
}

// pass lets time go by, and returns a moment within it.
func (d *drawer) pass(by time.Duration) time.Time {
	must(d.t, d.tree.Flush())
	d.now = d.now.Add(by)
	return d.now.Add(-by / 2)
}

func (d *drawer) write(p string, texts ...string) {
	d.t.Helper()
	for _, text := range texts {
		ref, _, err := d.opts.Content.Import(d.t.Context(), strings.NewReader(text))
		must(d.t, err)
		d.texts[ref] = text
		must(d.t, d.tree.Put(p, tree.File{Content: ref, Meta: tree.Meta{Mode: 0o644, Mtime: d.now.UnixNano()}}))
		d.pass(time.Millisecond)
	}
}

func (d *drawer) remove(p string) {
	d.t.Helper()
	must(d.t, d.deleteAll(p))
	d.pass(time.Millisecond)
}

func (d *drawer) node(p string) tree.Node {
	d.t.Helper()
	n, err := d.tree.Resolve(strings.TrimSuffix(p, "/"))
	must(d.t, err)
	return n
}

func (d *drawer) rename(from, to string) {
	d.t.Helper()
	fromDir, fromName := path.Split(from)
	toDir, toName := path.Split(to)
	must(d.t, d.tree.Rename(d.node(fromDir).Ino, fromName, d.node(toDir).Ino, toName, tree.Replace))
	d.pass(time.Millisecond)
}

func (d *drawer) restore(req Request) Restored {
	d.t.Helper()
	done, err := d.Restore(d.t.Context(), req, nil, nil)
	if must(d.t, err); len(done.Failed) > 0 {
		d.t.Fatal(done.Failed)
	}
	d.pass(time.Millisecond)
	return done
}

func (d *drawer) list(dir string) (lines []string) {
	entries, err := d.tree.List(d.node(dir).Ino, "", listPage)
	must(d.t, err)
	for _, e := range entries {
		if p := path.Join(dir, e.Name); e.IsDir() {
			lines = append(append(lines, p+"/"), d.list(p)...)
		} else {
			lines = append(lines, p+"="+d.texts[e.Content])
		}
	}
	return lines
}

func (d *drawer) lines(p string) (lines []string) {
	d.t.Helper()
	changes, err := d.Log(d.t.Context(), p, 0)
	must(d.t, err)
	for _, c := range changes {
		lines = append(lines, strings.TrimSpace(fmt.Sprint(c.Action, " ", c.Path, " ", c.From)))
	}
	return lines
}

func (d *drawer) trash() (lines []string) {
	d.t.Helper()
	list, err := d.Trash(d.t.Context())
	must(d.t, err)
	for _, item := range list {
		lines = append(lines, fmt.Sprint(item.Path, " ", item.Files))
	}
	return lines
}

func (d *drawer) retained() (texts []string) {
	d.t.Helper()
	must(d.t, d.Retained(d.t.Context(), func(old content.Ref, _ time.Time) error {
		texts = append(texts, d.texts[old])
		return nil
	}))
	slices.Sort(texts)
	return slices.Compact(texts)
}

func expect(t *testing.T, got []string, want ...string) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Fatalf("got  %q\nwant %q", got, want)
	}
}
