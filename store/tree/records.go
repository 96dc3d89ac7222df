package tree

import (
	"longdrawer/store/content"
	"longdrawer/store/id"
	"longdrawer/store/ledger"
)

// only is the key of a table with one row, and the value of a table that is a set.
type only struct{}

// tables is everything that the tree stores. The tags and layouts are part of the store's format.
type tables struct {
	scratch coder

	// The model, which a rebuild makes anew.
	slots   *table[Slot, slot]
	fates   *table[Placed, fate]
	dirs    *table[id.Dir, dir]
	moves   *table[moveKey, move]
	losers  *table[Slot, only]
	lacking *table[content.Ref, lack]

	// The shown tree.
	nodes   *table[Ino, inode]
	entries *table[place, entry]
	copies  *table[place, []string]
	owed    *table[place, only]
	locals  *table[place, only]

	// This machine's progress and pending work.
	heads    *table[only, head]
	cursors  *table[id.Machine, uint64]
	parked   *table[Placed, ledger.Entry]
	removals *table[uint64, removal]
	masks    *table[id.Version, removal]
	rules    *table[only, []byte]
}

func newTables(t *Tree) tables {
	const many, some, few = 16 << 10, 4 << 10, 16
	return tables{
		slots:    newTable(t, 's', some, codeSlotKey, codeSlot).groupedBy(func(s Slot) Slot { return Slot{Dir: s.Dir} }),
		fates:    newTable(t, 'f', few, codePlacedKey, codeFate),
		dirs:     newTable(t, 'd', some, codeDirID, codeDir),
		moves:    newTable(t, 'm', few, codeMoveKey, codeMove),
		losers:   newTable(t, 'x', few, codeSlotKey, codeNothing),
		lacking:  newTable(t, 'a', few, codeRef, codeLack),
		nodes:    newTable(t, 'n', many, sortable[Ino], t.codeInode),
		entries:  newTable(t, 'e', many, codePlaceKey, codeEntry).groupedBy(func(p place) place { return place{Parent: p.Parent} }),
		copies:   newTable(t, 'c', some, codePlaceKey, codeNames),
		owed:     newTable(t, 'o', few, codePlaceKey, codeNothing),
		locals:   newTable(t, 'i', few, codePlaceKey, codeNothing),
		heads:    newTable(t, 'H', few, codeNothing, codeHead),
		cursors:  newTable(t, 'u', few, func(c *coder, m *id.Machine) { c.fixed(m[:]) }, num[uint64]),
		parked:   newTable(t, 'p', few, codePlacedKey, codeLedgerEntry),
		removals: newTable(t, 'w', few, sortable[uint64], codeRemoval),
		masks:    newTable(t, 'k', few, func(c *coder, v *id.Version) { c.fixed(v[:]) }, codeRemoval),
		rules:    newTable(t, 'R', few, codeNothing, text[[]byte]),
	}
}

// forget empties the caches.
func (b *tables) forget() {
	for _, table := range []interface{ forget() }{
		b.slots, b.fates, b.dirs, b.moves, b.losers, b.lacking, b.nodes, b.entries, b.copies, b.owed, b.locals,
		b.heads, b.cursors, b.parked, b.removals, b.masks, b.rules,
	} {
		table.forget()
	}
}

func codeNothing(*coder, *only)       {}
func codeDirID(c *coder, d *id.Dir)   { c.fixed(d[:]) }
func codeSlotKey(c *coder, s *Slot)   { c.fixed(s.Dir[:]); tail(c, &s.Name) }
func codePlaceKey(c *coder, p *place) { sortable(c, &p.Parent); tail(c, &p.Name) }
func codeSlotRef(c *coder, s *Slot)   { c.fixed(s.Dir[:]); text(c, &s.Name) }
func codePlaced(c *coder, p *Placed)  { c.fixed(p.Version[:]); codeSlotRef(c, &p.Slot) }
func codeStamp(c *coder, s *stamp)    { num(c, &s.Order); num(c, &s.Who) }
func codeXattr(c *coder, x *Xattr)    { text(c, &x.Name); text(c, &x.Value) }
func codeNames(c *coder, v *[]string) { list(c, v, text) }
func codeLack(c *coder, l *lack)      { c.fixed(l.Author[:]); num(c, &l.N); num(c, &l.Uses) }

func codePlacedKey(c *coder, p *Placed) {
	codeSlotRef(c, &p.Slot)
	c.fixed(p.Version[:])
}

func codeMoveKey(c *coder, k *moveKey) {
	sortable(c, &k.Order)
	sortable(c, &k.Who)
	c.fixed(k.Dir[:])
}

func codeRef(c *coder, r *content.Ref) {
	if num(c, &r.Size); r.Size != 0 {
		c.fixed(r.Hash[:])
		num(c, &r.Depth)
	}
}

func codeMeta(c *coder, m *Meta) {
	num(c, &m.Mode)
	num(c, &m.Mtime)
	list(c, &m.Xattrs, codeXattr)
}

func codeFile(c *coder, f *File) {
	codeRef(c, &f.Content)
	text(c, &f.Target)
	codeMeta(c, &f.Meta)
}

func codeVersion(c *coder, v *version) {
	c.fixed(v.ID[:])
	c.fixed(v.Author[:])
	text(c, &v.By)
	num(c, &v.N)
	num(c, &v.Clock)
	num(c, &v.Wall)
	codeFile(c, &v.File)
	codeStamp(c, &v.Styled)
	text(c, &v.Lost.Name)
	text(c, &v.Lost.By)
	num(c, &v.Lost.Wall)
	num(c, &v.Hidden)
}

func codeSlot(c *coder, s *slot) {
	list(c, &s.Versions, codeVersion)
	list(c, &s.Dirs, codeDirID)
	c.flag(&s.Occupied)
}

func codeFate(c *coder, f *fate) {
	if c.flag(&f.Gone); !f.Gone {
		codeStamp(c, &f.Styled)
		codeMeta(c, &f.Meta)
	}
}

func codeDir(c *coder, d *dir) {
	c.flag(&d.Known)
	codeStamp(c, &d.Born)
	codeSlotRef(c, &d.Home)
	codeSlotRef(c, &d.MovedTo)
	c.flag(&d.Removed)
	codeStamp(c, &d.Fated)
	codeMeta(c, &d.Meta)
	codeStamp(c, &d.Styled)
	codeStamp(c, &d.Touched)
	num(c, &d.Live)
	num(c, &d.Hidden)
	num(c, &d.Ino)
}

func codeMove(c *coder, m *move) {
	codeSlotRef(c, &m.To)
	codeSlotRef(c, &m.Before)
}

func (t *Tree) codeInode(c *coder, n *inode) {
	num(c, &n.Ino)
	num(c, &n.Serial)
	num(c, &n.Mode)
	codeOwner(c, &n.UID, t.opts.UID)
	codeOwner(c, &n.GID, t.opts.GID)
	num(c, &n.Rdev)
	num(c, &n.Nlink)
	codeRef(c, &n.Content)
	text(c, &n.Target)
	num(c, &n.Atime)
	num(c, &n.Mtime)
	num(c, &n.Ctime)
	list(c, &n.Xattrs, codeXattr)
	list(c, &n.Links, func(c *coder, p *place) { num(c, &p.Parent); text(c, &p.Name) })
	list(c, &n.Members, codeDirID)
	num(c, &n.Entries)
}

// codeOwner stores the drawer's own user as 0, so that a state folder restored under another uid is that user's.
func codeOwner(c *coder, owner *uint32, usual uint32) {
	var n uint64
	if *owner != usual {
		n = uint64(*owner) + 1
	}
	if num(c, &n); !c.reading {
		return
	}
	if *owner = usual; n != 0 {
		*owner = uint32(n - 1)
	}
}

func codeEntry(c *coder, e *entry) {
	num(c, &e.Ino)
	num(c, &e.State)
	list(c, &e.Shows, codePlaced)
	text(c, &e.Base)
}

func codeHead(c *coder, h *head) {
	num(c, &h.View)
	num(c, &h.NextIno)
	num(c, &h.Order)
	num(c, &h.Owed)
	c.flag(&h.Unsettled)
	num(c, &h.Wipe.At)
	num(c, &h.Wipe.Files)
}

func codeLedgerEntry(c *coder, e *ledger.Entry) {
	c.fixed(e.Author[:])
	text(c, &e.Name)
	num(c, &e.N)
	num(c, &e.Clock)
	num(c, &e.Wall)
	text(c, &e.Kind)
	text(c, &e.Body)
}

func codeRemoval(c *coder, r *removal) {
	text(c, &r.Top)
	list(c, &r.Of, codePlaced)
	list(c, &r.Dirs, codeDirID)
	c.flag(&r.Sent)
	codeFile(c, &r.File)
	num(c, &r.Parent)
}
