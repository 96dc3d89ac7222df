package rendezvous

import (
	"bytes"
	"context"
	"errors"
	"io"
	"maps"
	"math/rand/v2"
	"net/http/httptest"
	"path"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/johannesboyne/gofakes3"
	"github.com/johannesboyne/gofakes3/backend/s3mem"
	"go.uber.org/goleak"

	"longdrawer/store/catalog"
	"longdrawer/store/content"
	"longdrawer/store/id"
	"longdrawer/store/ledger"
	"longdrawer/store/tree"
	"longdrawer/sync/exchange"
	"longdrawer/sync/medium"
	"longdrawer/sync/peer/peertest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// world is a target, and machines that have no other way to each other.
type world struct {
	*testing.T
	at      Location
	medium  medium.Medium // nil for a member
	founder *machine
	later   atomic.Int64 // how far every clock has been put forward
}

type machine struct {
	*peertest.Machine
	*Rendezvous
	w        *world
	content  *content.Store
	tree     *tree.Tree
	catalog  *catalog.Catalog
	exchange *exchange.Exchange
	traffic  traffic
}

func folderWorld(t *testing.T) *world {
	dir := t.TempDir()
	return newWorld(t, Location{Kind: Folder, Place: dir}, medium.Folder(dir))
}

func bucketWorld(t *testing.T) *world {
	backend := s3mem.New()
	must(t, backend.CreateBucket("bucket"))
	server := httptest.NewServer(gofakes3.New(backend).Server())
	t.Cleanup(server.Close)
	account := medium.Account{Endpoint: server.URL, Region: "us-east-1", AccessKey: "id", SecretKey: "secret"}
	bucket, err := medium.OpenBucket(account, "bucket", "some/prefix")
	must(t, err)
	t.Cleanup(bucket.Close)
	return newWorld(t, Location{Kind: Bucket, Place: "bucket", Prefix: "some/prefix", Account: account}, bucket)
}

func memberWorld(t *testing.T) *world {
	w := newWorld(t, Location{}, nil)
	hub := w.member("hub")
	hub.Host()
	hub.exchange.Attach(hub.Net) // it serves segments; no other machine takes a link
	stopped := make(chan error)
	go func() { stopped <- hub.exchange.Run(t.Context()) }()
	t.Cleanup(func() { must(t, <-stopped) })
	peertest.Start(t, hub.Machine)
	w.at = Location{Kind: Member, Place: hub.Net.Addr().String()}
	return w
}

func newWorld(t *testing.T, at Location, on medium.Medium) *world {
	w := &world{T: t, at: at, medium: on}
	w.founder = w.stranger("founder")
	return w
}

// onMedia runs a test against a folder and a bucket.
func onMedia(t *testing.T, test func(*world)) {
	t.Run("folder", func(t *testing.T) { t.Parallel(); test(folderWorld(t)) })
	t.Run("bucket", func(t *testing.T) { t.Parallel(); test(bucketWorld(t)) })
}

// onAll runs a test against every kind of target.
func onAll(t *testing.T, test func(*world)) {
	onMedia(t, test)
	t.Run("member", func(t *testing.T) { t.Parallel(); test(memberWorld(t)) })
}

func (w *world) now() time.Time       { return time.Now().Add(time.Duration(w.later.Load())) }
func (w *world) pass(d time.Duration) { w.later.Add(int64(d)) }

func (w *world) stranger(name string) *machine { return w.build(peertest.Alone(w.T, name)) }

func (w *world) member(name string) *machine {
	m := w.stranger(name)
	peertest.Admit(w.T, w.founder.Machine, m.Machine)
	return m
}

func (w *world) build(p *peertest.Machine) *machine {
	m := &machine{Machine: p, w: w}
	var err error
	m.content, err = content.Open(p.DB, w.TempDir(), content.Options{MinFree: 1})
	must(w, err)
	w.Cleanup(func() { m.content.Close() })
	m.tree, err = tree.Open(tree.Options{DB: p.DB, Ledger: p.Ledger, Content: m.content})
	must(w, err)
	m.catalog, err = catalog.Open(catalog.Options{DB: p.DB, Ledger: p.Ledger, Founder: func(id.Machine) bool { return false }})
	must(w, err)
	m.exchange, err = exchange.Open(exchange.Options{DB: p.DB, Ledger: p.Ledger, Content: m.content, Fleet: p.Fleet, Views: views{m.tree}})
	must(w, err)
	m.restart()
	return m
}

// restart forgets all that is not in the database.
func (m *machine) restart() {
	m.Rendezvous = New(Options{
		DB: m.DB, Ledger: m.Ledger, Content: m.content, Tree: m.tree, Catalog: m.catalog, Fleet: m.Fleet,
		Exchange: m.exchange, Net: m.Net, Now: m.w.now,
	})
	r := m.Rendezvous
	m.w.Cleanup(func() { r.Close() })
}

type views struct{ tree *tree.Tree }

func (v views) Progress() (map[id.Machine]uint64, int) { return v.tree.Progress().Whole, 0 }
func (v views) Changed() <-chan struct{}               { return v.tree.Changed() }
func (v views) Publish() error                         { return v.tree.Flush() }
func (v views) CatchUp(context.Context) error          { return nil }
func (v views) NewContent(e ledger.Entry) content.Ref  { return tree.NewContent(e) }

// site counts what a machine asks of a folder or bucket.
func (m *machine) site() *Site {
	s, err := m.Site(m.w.at)
	must(m.w, err)
	if s.medium != nil && s.medium != &m.traffic {
		m.traffic.Medium = s.medium
		s.useMedium(&m.traffic)
	}
	return s
}

func (m *machine) trySync() (Summary, error) { return m.site().Sync(m.w.Context(), func(Step) {}) }

func (m *machine) sync() Summary {
	m.w.Helper()
	summary, err := m.trySync()
	must(m.w, err)
	return summary
}

func syncAll(machines ...*machine) {
	machines[0].w.Helper()
	for _, m := range machines {
		m.sync()
	}
}

func (m *machine) store(text string) content.Ref {
	ref, _, err := m.content.Import(m.w.Context(), strings.NewReader(text))
	must(m.w, err)
	return ref
}

func (m *machine) write(name, text string) {
	must(m.w, m.tree.Put(name, tree.File{Content: m.store(text), Meta: tree.Meta{Mode: 0o644}}))
}

func (m *machine) remove(name string) { must(m.w, m.tree.Delete(name)) }

func (m *machine) addBlob(name, text string, durable bool) content.Ref {
	ref := m.store(text)
	must(m.w, m.catalog.Add(catalog.Offer{Hash: id.Sum([]byte(text)), Name: name, Ref: ref, Durable: durable}))
	return ref
}

// Fetch reads lazily from the machine's targets.
func (m *machine) Fetch(ctx context.Context, _ content.Ref, chunk content.Chunk) error {
	return m.FetchChunks(ctx, []content.Chunk{chunk})
}

func (m *machine) FetchAhead(ctx context.Context, chunks []content.Chunk) {
	_ = m.FetchChunks(ctx, chunks) // the read that wants one meets the error
}

func (m *machine) read(ref content.Ref, fetcher content.Fetcher, off, n int64) (string, error) {
	r := m.content.NewReader(ref, fetcher)
	defer r.Close()
	data := make([]byte, n)
	if _, err := r.ReadAt(m.w.Context(), data, off); err != nil && !errors.Is(err, io.EOF) {
		return "", err
	}
	return string(data), nil
}

// files maps each path to its content, or to why that cannot be read.
func (m *machine) files() map[string]string {
	files := map[string]string{}
	var walk func(dir tree.Ino, at string)
	walk = func(dir tree.Ino, at string) {
		entries, err := m.tree.List(dir, "", 1<<20)
		must(m.w, err)
		for _, e := range entries {
			name := path.Join(at, e.Name)
			node, err := m.tree.Resolve(name)
			must(m.w, err)
			if node.IsDir() {
				walk(node.Ino, name)
			} else if files[name], err = m.read(node.Content, nil, 0, node.Content.Size); err != nil {
				files[name] = err.Error()
			}
		}
	}
	walk(tree.Root, "")
	return files
}

func (m *machine) has(want map[string]string) {
	m.w.Helper()
	if got := m.files(); !maps.Equal(got, want) {
		m.w.Fatalf("%s has %.40q\nwant %.40q", m.Fleet.Name(), got, want)
	}
}

// objects maps the name of each object on the medium to its size.
func (w *world) objects() map[string]int64 {
	objects := map[string]int64{}
	var walk func(dir string)
	walk = func(dir string) {
		entries, err := w.medium.List(w.Context(), dir)
		must(w, err)
		for _, e := range entries {
			if e.Dir {
				walk(path.Join(dir, e.Name))
			} else {
				objects[path.Join(dir, e.Name)] = e.Size
			}
		}
	}
	walk(".")
	return objects
}

func (w *world) size() (sum int64) {
	for _, size := range w.objects() {
		sum += size
	}
	return sum
}

// added returns the objects that a step adds.
func (w *world) added(step func()) []string {
	before := w.objects()
	step()
	return slices.DeleteFunc(slices.Sorted(maps.Keys(w.objects())), func(name string) bool { _, old := before[name]; return old })
}

func (w *world) get(name string) []byte {
	data, err := w.medium.Read(w.Context(), name, 0, w.objects()[name])
	must(w, err)
	return bytes.Clone(data)
}

// put replaces an object, or with nil removes it.
func (w *world) put(name string, data []byte) {
	must(w, w.medium.Remove(w.Context(), name))
	if data != nil {
		must(w, w.medium.Write(w.Context(), name, data))
	}
}

// traffic counts requests, and can fail writes.
type traffic struct {
	medium.Medium
	lists, reads, writes int
	read                 int64
	beforeWrite          func(name string) error
}

func (t *traffic) reset() { t.lists, t.reads, t.writes, t.read = 0, 0, 0, 0 }

func (t *traffic) List(ctx context.Context, dir string) ([]medium.Entry, error) {
	t.lists++
	return t.Medium.List(ctx, dir)
}

func (t *traffic) Read(ctx context.Context, name string, off, n int64) ([]byte, error) {
	t.reads, t.read = t.reads+1, t.read+n
	return t.Medium.Read(ctx, name, off, n)
}

func (t *traffic) Write(ctx context.Context, name string, data []byte) error {
	if t.writes++; t.beforeWrite != nil {
		if err := t.beforeWrite(name); err != nil {
			return err
		}
	}
	return t.Medium.Write(ctx, name, data)
}

func random(seed byte, size int) string {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data)
	return string(data)
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
