package tree

import (
	"slices"
	"strings"
	"time"

	"longdrawer/store/id"
)

// A removal first only hides; its event follows once it is clear that this is neither a save nor a wipe.
const (
	wipeFiles = 10
	wipeTops  = 2
	wipeQuiet = 2 * time.Second // also the pause that ends a run

	holdOne   = 20 * time.Millisecond // after a run's first removal
	holdFew   = 250 * time.Millisecond
	holdMany  = time.Second // from wipeFiles on
	holdAside = 500 * time.Millisecond
	holdLimit = time.Minute

	sendBatch = 512
)

// removal is one file's versions or one directory's members.
type removal struct {
	Top    string // the entry of the root that it was under
	Of     []Placed
	Dirs   []id.Dir
	Sent   bool
	File   File // once sent, for putting it back
	Parent Ino  // whose mtime it moved
}

// run is the removals since the last pause or other change. Its rows, numbered from 0, are in the removals table.
type run struct {
	rows, sent uint64
	files      int
	tops       []string // up to wipeTops
	dots       bool     // some are under a dot entry
	aside      bool     // one is a file renamed to an ignored name, as by an editor that is saving it
	last       time.Time
	unsentFrom time.Time
	due        time.Time
}

// Wipe is the last time that the wipe guard filled the drawer again.
type Wipe struct {
	At    int64 // ns since 1970
	Files int
}

// Wiped returns the last wipe, if there has been one.
func (t *Tree) Wiped() (Wipe, bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.head.Wipe, t.head.Wipe.Files > 0
}

func (r *run) add(row *removal, now time.Time) {
	if r.rows == r.sent {
		r.unsentFrom = now
	}
	r.rows++
	if len(row.Of) > 0 {
		r.files++
	}
	if len(r.tops) < wipeTops && !slices.Contains(r.tops, row.Top) {
		r.tops = append(r.tops, row.Top)
	}
	r.dots = r.dots || isDot(row.Top)
	r.last = now
}

func (r *run) linger(now time.Time) {
	r.aside = r.rows > r.sent
	if until := now.Add(holdAside); r.aside && r.due.Before(until) {
		r.due = until
	}
}

func isDot(name string) bool { return strings.HasPrefix(name, ".") }

func (t *Tree) loadRun() {
	t.run = run{}
	now := t.opts.Now()
	t.removals.all(func(i uint64, r *removal) {
		if t.run.rows == 0 {
			t.run.rows, t.run.sent = i, i
		}
		if t.run.add(r, now); r.Sent {
			t.run.sent = t.run.rows
		}
		t.run.due = now
	})
}

// retire takes versions or directories out of view. Peers follow, unless they were in an ignored place.
func (t *Tree) retire(in scope, r removal) {
	switch {
	case len(r.Of)+len(r.Dirs) == 0:
	case in.ignored:
		t.hide(&r, inView, masked)
		t.masks.put(id.NewVersion(), &r)
	default:
		r.Top, r.Parent = in.elems[0], in.parent
		t.hide(&r, inView, leaving)
		t.removals.put(t.run.rows, &r)
		now, was := t.opts.Now(), t.run.due
		t.run.add(&r, now)
		if t.run.due = now.Add(t.holdFor()); was.IsZero() || t.run.due.Before(was) {
			t.Wake()
		}
	}
}

func (t *Tree) holdFor() time.Duration {
	switch {
	case t.run.last.Sub(t.run.unsentFrom) > holdLimit:
		return 0
	case t.run.rows == 1 || !t.opts.WipeGuard:
		return holdOne
	case t.run.files < wipeFiles:
		return holdFew
	}
	return holdMany
}

// hide moves a removal's versions and directories from one hiding to another, and returns those that it moved.
func (t *Tree) hide(r *removal, from, to hiding) (moved removal) {
	for _, p := range r.Of {
		if t.hideVersion(p, from, to) {
			moved.Of = append(moved.Of, p)
		}
	}
	for _, d := range r.Dirs {
		if t.dir(d).Hidden == from {
			t.editDir(d, func(rec *dir) { rec.Hidden = to })
			moved.Dirs = append(moved.Dirs, d)
		}
	}
	return moved
}

// reclaim hands a new file the versions just removed from its name, so that peers see one edit and no gap.
func (t *Tree) reclaim(at place) (seen []Placed) {
	if t.run.rows == t.run.sent {
		return nil
	}
	for _, m := range t.node(at.Parent).Members {
		s := Slot{m, Text(at.Name)}
		for _, v := range t.slot(s).Versions {
			if p := (Placed{v.ID, s}); t.hideVersion(p, leaving, inView) {
				seen = append(seen, p)
			}
		}
	}
	return seen
}

// announce comes before an event about a name, and keeps earlier removals ahead of it. What file managers write
// under dot entries does not end a run.
func (t *Tree) announce(at place) {
	switch {
	case t.run.rows == 0:
	case !isDot(t.elems(at)[0]):
		t.endRun()
	case t.run.dots && !t.wiping():
		t.send(t.run.rows)
	}
}

// send writes the events of up to limit removals.
func (t *Tree) send(limit uint64) {
	for ; t.run.sent < t.run.rows && limit > 0; limit-- {
		r := t.removals.get(t.run.sent)
		t.sendOne(r)
		t.removals.put(t.run.sent, r)
		t.run.sent++
		t.breathe()
	}
}

// sendOne leaves in r just what it removed: the rest has been reclaimed, or replaced by a peer.
func (t *Tree) sendOne(r *removal) {
	r.Sent = true
	r.Of = slices.DeleteFunc(r.Of, func(p Placed) bool { v := t.version(p); return v == nil || v.Hidden != leaving })
	r.Dirs = slices.DeleteFunc(r.Dirs, func(d id.Dir) bool { return t.dir(d).Hidden != leaving })
	if len(r.Of) > 0 {
		r.File = t.version(r.Of[0]).File
		t.emit(&Event{Kind: KindRemove, Replaces: r.Of, Touch: t.touches(r.Parent)})
	}
	if len(r.Dirs) > 0 {
		t.emit(&Event{Kind: KindRmdir, Dirs: r.Dirs, Touch: t.touches(r.Parent)})
		t.hide(r, leaving, inView)
	}
	t.tellTouches(r.Parent)
}

func (t *Tree) endRun() {
	t.send(t.run.rows)
	t.forgetRun()
}

func (t *Tree) forgetRun() {
	for i := range t.run.rows {
		t.removals.delete(i)
		t.breathe()
	}
	t.run = run{}
}

// wiping says whether the run, if it ended now, would be a wipe.
func (t *Tree) wiping() bool {
	if !t.opts.WipeGuard || t.run.files < wipeFiles || len(t.run.tops) < wipeTops {
		return false
	}
	root := t.entries.encodeKey(place{Parent: Root})
	before, after := t.entries.page(root, root, 1), t.entries.page(root, t.entries.encodeKey(place{Root, "/"}), 1)
	return len(after) == 0 && (len(before) == 0 || isDot(before[0].key.Name)) // '/' follows '.'
}

// tendRun does the next thing that is due, and says whether it did anything.
func (t *Tree) tendRun() (busy bool, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	r, now := &t.run, t.opts.Now()
	if r.rows == 0 || now.Before(r.due) {
		return false, nil
	}
	return true, t.change(func() error {
		switch wiping, end := t.wiping(), r.last.Add(wipeQuiet); {
		case !wiping && r.sent < r.rows:
			t.send(sendBatch)
		case now.Before(end):
			r.due = end
		case wiping:
			t.refill()
		default:
			t.forgetRun()
		}
		return nil
	})
}

// Flush sends the removals that are being held back, unless they look like a wipe.
func (t *Tree) Flush() error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.run.sent == t.run.rows {
		return t.endBurst()
	}
	return t.change(func() error {
		if !t.wiping() {
			t.send(t.run.rows)
		}
		return nil
	})
}

// refill undoes a run: what peers never heard of comes back into view, and the rest is put again.
func (t *Tree) refill() {
	t.removals.all(func(_ uint64, r *removal) {
		switch {
		case !r.Sent:
			t.hide(r, leaving, inView)
		case len(r.Of) > 0:
			if !t.opts.Content.Complete(r.File.Content) {
				t.expect(r.File.Content, lack{Author: t.opts.Ledger.Self()})
			}
			t.emit(&Event{Kind: KindPut, Version: id.NewVersion(), Slot: r.Of[0].Slot, File: r.File})
		case len(r.Dirs) > 0:
			t.emit(&Event{Kind: KindKeepDir, Dirs: r.Dirs})
		}
		t.breathe()
	})
	t.shuffle.markStyle(Root)
	t.head.Wipe = Wipe{t.now(), t.run.files}
	t.opts.Log.Warn("the whole drawer was removed here, so peers keep their files and this copy is filled again; "+
		"to really empty it, remove one top-level entry at a time with a pause of 3 seconds, or set wipe_guard: false",
		"files", t.run.files)
	t.forgetRun()
}

// Lingering reports that Live still names the content of files just removed, as the wipe guard may put them back.
// That ends with the next other change, or after a pause in the removals.
func (t *Tree) Lingering() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.run.rows > 0
}
