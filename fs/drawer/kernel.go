package drawer

import (
	"sync"
	"sync/atomic"

	"github.com/hanwen/go-fuse/v2/fuse"

	"longdrawer/fs/mount"
	"longdrawer/store/tree"
)

// kernel is what we know of the kernel's caches, and the way to correct them. A notification fails when there is
// nothing to correct, so its result seldom matters.
type kernel struct {
	conn atomic.Pointer[mount.Kernel]
	// epoch moves whenever nodes have changed with no request that would tell the kernel: a node read from the tree
	// before then is not fit to be cached.
	epoch atomic.Uint64
	// primed remembers, by Ino modulo its length, the files that were put in the page cache, or opened to be read.
	primed [1 << 15]atomic.Uint64

	mu    sync.Mutex
	known map[tree.Ino]*knownNode
}

// knownNode is a node that the kernel holds and that programs can use without opening it through us: a directory, a
// FIFO, a socket or a device.
type knownNode struct {
	lookups uint64
	// lookedAt says that it was given to a process other than the echo helper. A watch needs a walk to the directory,
	// and makes the kernel keep it, so every watched directory has this mark.
	lookedAt bool
	last     fuse.Attr
}

// remember counts one lookup, as the kernel does for each entry that it is given.
func (k *kernel) remember(node *tree.Node, lookedAt bool) {
	if kind := node.Mode & tree.TypeMask; kind == tree.TypeFile || kind == tree.TypeSymlink {
		return
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	known := k.known[node.Ino]
	if known == nil {
		known = &knownNode{}
		k.known[node.Ino] = known
	}
	known.lookups++
	known.lookedAt = known.lookedAt || lookedAt
	known.last = attrOf(node)
}

func (k *kernel) forget(ino tree.Ino, lookups uint64) {
	k.unprime(ino)
	k.mu.Lock()
	defer k.mu.Unlock()
	if known := k.known[ino]; known != nil {
		if known.lookups -= min(lookups, known.lookups); known.lookups == 0 {
			delete(k.known, ino)
		}
	}
}

// lookedAt reports whether the kernel may have cached anything in a directory, or a program may be watching it.
func (k *kernel) lookedAt(dir tree.Ino) bool {
	k.mu.Lock()
	defer k.mu.Unlock()
	known := k.known[dir]
	return dir == tree.Root || known != nil && known.lookedAt
}

// remains is what stat shows of a known node after its removal.
func (k *kernel) remains(ino tree.Ino) (attr fuse.Attr, ok bool) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if known := k.known[ino]; known != nil {
		attr, ok = known.last, true
		attr.Nlink = 0
	}
	return attr, ok
}

func (k *kernel) primeSlot(ino tree.Ino) *atomic.Uint64 { return &k.primed[int(ino)%len(k.primed)] }
func (k *kernel) isPrimed(ino tree.Ino) bool            { return k.primeSlot(ino).Load() == uint64(ino) }
func (k *kernel) notePrimed(ino tree.Ino)               { k.primeSlot(ino).Store(uint64(ino)) }
func (k *kernel) unprime(ino tree.Ino)                  { k.primeSlot(ino).CompareAndSwap(uint64(ino), 0) }

// prime puts a whole file in the page cache.
func (k *kernel) prime(ino tree.Ino, data []byte) {
	if k.conn.Load().Store(uint64(ino), data) == nil {
		k.notePrimed(ino)
	}
}

// holds reports whether the kernel has a node, by storing nothing in it. It waits for no request.
func (k *kernel) holds(ino tree.Ino) bool { return k.conn.Load().Store(uint64(ino), nil) == nil }

// dropAttrs reports whether the kernel had the node. It never blocks.
func (k *kernel) dropAttrs(ino tree.Ino) bool {
	return k.conn.Load().DropNode(uint64(ino), -1, 0) == nil
}

// dropPages waits for reads of those pages, so hold no lock that a read needs. A length of 0 means to the end.
func (k *kernel) dropPages(ino tree.Ino, off, length int64) {
	_ = k.conn.Load().DropNode(uint64(ino), off, length)
}

// dropName waits for requests in that directory, so never call it from one.
func (k *kernel) dropName(dir tree.Ino, name string) {
	_ = k.conn.Load().DropName(uint64(dir), name)
}

// dropRemoved is dropName that also ends watches on the node that had the name, with DELETE_SELF.
func (k *kernel) dropRemoved(dir tree.Ino, name string, ino tree.Ino) {
	_ = k.conn.Load().DropRemoved(uint64(dir), name, uint64(ino))
}

// awaitLookups returns once the kernel has taken in the lookups and listings under way in a directory.
func (k *kernel) awaitLookups(dir tree.Ino) { k.dropName(dir, "/") }
