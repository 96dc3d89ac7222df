// Package drawer is the read-write filesystem: it answers the kernel from the tree and the content store, decides when
// what programs write becomes a version, and tells the kernel of what peers change.
package drawer

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"

	"longdrawer/fs/mount"
	"longdrawer/store/content"
	"longdrawer/store/tree"
)

// cacheTime is how long the kernel may trust a name, its absence, or attributes. Changes are announced, so it is long.
const cacheTime = time.Hour

// Options is what a Drawer stands on.
type Options struct {
	Tree    *tree.Tree
	Content *content.Store
	// Sync makes all that is committed survive a power cut.
	Sync func() error
	// Fetcher brings content that has not arrived. It may be nil.
	Fetcher content.Fetcher
	// Offer, if set, hears of each chunk of a file that is still being written, so that peers can fetch it early.
	Offer func(content.Chunk)
	Log   *slog.Logger
}

// Drawer is the filesystem. Mount it once, Run it while it is mounted, and Close it afterwards.
type Drawer struct {
	files       *openFiles
	invalidator *invalidator
	echoes      *echoes
	fs          *filesystem
}

// New returns the filesystem for a tree.
func New(o Options) *Drawer {
	if o.Log == nil {
		o.Log = slog.New(slog.DiscardHandler)
	}
	k := &kernel{known: map[tree.Ino]*knownNode{}}
	d := &Drawer{files: newOpenFiles(o, k), echoes: newEchoes(o, k)}
	d.invalidator = &invalidator{tree: o.Tree, kernel: k, files: d.files, echoes: d.echoes}
	d.fs = &filesystem{
		RawFileSystem: fuse.NewDefaultRawFileSystem(),
		tree:          o.Tree, content: o.Content, sync: o.Sync, log: o.Log,
		kernel: k, files: d.files, echoes: d.echoes, retries: retries{tree: o.Tree}, primer: newPrimer(d.files),
	}
	o.Tree.Watch(d.invalidator.add)
	return d
}

// Mount serves the drawer on dir.
func (d *Drawer) Mount(dir string, o mount.Options) (*mount.Mount, error) {
	// The first saves a request when a file is opened to be overwritten, the second on each write and chown.
	o.Capabilities |= fuse.CAP_ATOMIC_O_TRUNC | fuse.CAP_HANDLE_KILLPRIV_V2
	d.fs.private = o.AllowRoot && !o.AllowOther
	o.Pause = d.echoes.pause
	m, err := mount.New(dir, stage{d.fs}, o)
	if err != nil {
		return nil, err
	}
	d.echoes.mounted <- m
	return m, nil
}

// Run passes the tree's changes on to the kernel and to programs that watch directories, until ctx ends.
func (d *Drawer) Run(ctx context.Context) error {
	var group sync.WaitGroup
	group.Go(func() { d.echoes.run(ctx) })
	group.Go(func() { d.fs.primer.run(ctx) })
	d.invalidator.run(ctx)
	group.Wait()
	return nil
}

// Settle returns once the files that programs have closed so far are published, and the tree's changes so far show
// through the mount.
func (d *Drawer) Settle(ctx context.Context) error {
	d.files.closing.awaitAll()
	return d.invalidator.settle(ctx)
}

// Unsent counts the open files with writes that peers have not been told of.
func (d *Drawer) Unsent() int { return d.files.unsent() }

// Dirty reports whether a program has written to the file since it was last saved.
func (d *Drawer) Dirty(ino tree.Ino) bool {
	_, dirty := d.files.unsaved(ino)
	return dirty
}

// Close saves the files that programs still had open. Later requests fail.
func (d *Drawer) Close() error {
	d.fs.retries.close()
	return d.files.close()
}

// filesystem answers the kernel. Its methods are in files by topic. A FUSE node id is a tree.Ino.
type filesystem struct {
	fuse.RawFileSystem // ENOSYS for the rest, which leaves locks, polling and seeking to the kernel

	tree    *tree.Tree
	content *content.Store
	sync    func() error
	log     *slog.Logger
	private bool // only the top folder's mode keeps other users out

	kernel   *kernel
	files    *openFiles
	echoes   *echoes
	primer   *primer
	retries  retries
	handles  table[*handle]
	listings table[*listing]
}

func (fs *filesystem) Connect(k *mount.Kernel) { fs.kernel.conn.Store(k) }

// table gives out the numbers by which the kernel names open files and directories.
type table[T any] struct {
	mu    sync.Mutex
	last  uint64
	items map[uint64]T
}

func (t *table[T]) add(item T) uint64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.items == nil {
		t.items = map[uint64]T{}
	}
	t.last++
	t.items[t.last] = item
	return t.last
}

func (t *table[T]) get(fh uint64) T {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.items[fh]
}

func (t *table[T]) take(fh uint64) T {
	t.mu.Lock()
	defer t.mu.Unlock()
	defer delete(t.items, fh)
	return t.items[fh]
}
