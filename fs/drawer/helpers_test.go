package drawer

import (
	"crypto/ed25519"
	"io"
	"os"
	"testing"

	"go.uber.org/goleak"

	"longdrawer/fs/mount"
	"longdrawer/fs/mount/mounttest"
	"longdrawer/store/content"
	"longdrawer/store/kv"
	"longdrawer/store/ledger"
	"longdrawer/store/tree"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// rig is a drawer on a store in memory, with no peers.
type rig struct {
	testing.TB
	*Drawer
	ledger *ledger.Ledger
	tree   *tree.Tree
	store  *content.Store
}

func (r *rig) must(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func newRig(t testing.TB) *rig {
	r, db := &rig{TB: t}, kv.Memory()
	_, key, err := ed25519.GenerateKey(nil)
	r.must(err)
	r.ledger, err = ledger.Open(db, ledger.Options{Key: key, Name: "here"})
	r.must(err)
	r.store, err = content.Open(db, t.TempDir(), content.Options{})
	r.must(err)
	r.tree, err = tree.Open(tree.Options{
		DB: db, Ledger: r.ledger, Content: r.store, UID: uint32(os.Getuid()), GID: uint32(os.Getgid()),
	})
	r.must(err)
	r.Drawer = New(Options{Tree: r.tree, Content: r.store, Sync: db.Sync})
	t.Cleanup(func() {
		r.must(r.Close())
		r.must(r.store.Close())
	})
	return r
}

// mount serves the drawer until the test ends, and returns its folder.
func (r *rig) mount(o mount.Options) string {
	dir := r.TempDir()
	m, err := r.Mount(dir, o)
	r.must(err)
	mounttest.Use(r.TB, m)
	stopped := make(chan error)
	go func() { stopped <- r.Run(r.Context()) }()
	r.Cleanup(func() { r.must(<-stopped) })
	return dir
}

func (r *rig) text(ref content.Ref) string {
	reader := r.store.NewReader(ref, nil)
	defer reader.Close()
	data := make([]byte, ref.Size)
	if _, err := reader.ReadAt(r.Context(), data, 0); err != io.EOF { //nolint:errorlint // as io.ReaderAt promises
		r.must(err)
	}
	return string(data)
}

// versions returns the content of each version that peers have been told of, in order.
func (r *rig) versions() (texts []string) {
	var refs []content.Ref
	r.must(r.ledger.Events(r.ledger.Self(), 0, func(entry ledger.Entry) (bool, error) {
		event, err := tree.ParseEvent(entry)
		if err == nil && entry.Kind == tree.KindPut {
			refs = append(refs, event.Content)
		}
		return true, err
	}))
	for _, ref := range refs {
		texts = append(texts, r.text(ref))
	}
	return texts
}
