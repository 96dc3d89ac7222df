package tree

import (
	"fmt"
	"slices"

	"longdrawer/store/id"
	"longdrawer/store/ledger"
)

// Rebuild derives the model anew from the ledger, and brings the shown tree into line with it. Inode numbers and
// local files stay. Other calls wait meanwhile.
func (t *Tree) Rebuild() error {
	t.catching.Lock()
	defer t.catching.Unlock()
	return t.rebuild()
}

func (t *Tree) rebuild() error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if err := t.transact(func() error { t.clearModel(); return nil }); err != nil {
		return err
	}
	for m, q := range t.inbox.queues {
		if err := t.replayChain(m, q.cursor); err != nil {
			return err
		}
	}
	return t.overtake(func() error {
		t.shuffle = shuffle{}
		t.restoreLocalState()
		t.adoptOrphans()
		t.showAll(Root)
		t.offerLocals()
		t.head.View = viewVersion
		return nil
	})
}

func (t *Tree) clearModel() {
	t.head.Unsettled = true
	t.saveHead()
	counts := t.opts.Ledger.Counts()
	for m, q := range t.inbox.queues {
		r, err := bookmark.Check(t.tx, m)
		must(err)
		to := min(q.cursor, counts[m])
		if m == t.opts.Ledger.Self() && r.Withdrawn {
			to = counts[m] // this machine's own files must not vanish while they wait their turn
		}
		t.rewind(m, to)
	}
	// A parked event stays so only if it is still the one at its position.
	t.parked.all(func(key Placed, e *ledger.Entry) {
		same := false
		must(t.opts.Ledger.Events(e.Author, e.N-1, func(now ledger.Entry) (bool, error) {
			same = now.Clock == e.Clock && now.Kind == e.Kind
			return false, nil
		}))
		if !same {
			t.parked.delete(key)
			t.breathe()
		}
	})
	for _, b := range []interface{ clear() }{t.slots, t.fates, t.dirs, t.moves, t.losers, t.lacking} {
		b.clear()
	}
	t.dirs.put(rootDir, &dir{Known: true})
	t.loadInbox()
}

func (t *Tree) replayChain(m id.Machine, to uint64) error {
	for at := uint64(0); at < to; {
		var batch []*arrival
		err := t.opts.Ledger.Events(m, at, func(e ledger.Entry) (bool, error) {
			batch = append(batch, t.decode(e))
			return e.N < to && len(batch) < arriveBatch, nil
		})
		if err != nil || len(batch) == 0 {
			return err
		}
		at += uint64(len(batch))
		err = t.transact(func() error {
			for _, a := range batch {
				if a.event != nil && (!a.isPut() || t.inbox.parked[a.event.Version] == nil) {
					a.whole = true // lacks are counted afterwards, for live versions only
					t.apply(a)
					t.breathe()
				}
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// restoreLocalState puts back into the model what no event says: lacks, hidings, and which node shows what.
func (t *Tree) restoreLocalState() {
	t.slots.all(func(_ Slot, s *slot) {
		for _, v := range s.Versions {
			if !t.opts.Content.Complete(v.Content) {
				t.use(&arrival{entry: ledger.Entry{Author: v.Author, N: v.N}, event: &Event{File: v.File}})
				t.breathe()
			}
		}
	})
	t.masks.all(func(_ id.Version, r *removal) { t.hide(r, inView, masked); t.breathe() })
	t.removals.all(func(_ uint64, r *removal) {
		if !r.Sent {
			t.hide(r, inView, leaving)
			t.breathe()
		}
	})
	t.nodes.all(func(ino Ino, _ *inode) {
		n := t.node(ino)
		if ino != Root && len(n.Links) == 0 { // a crash left it loose
			if n.Entries == 0 {
				t.discard(n)
				return
			}
			t.putBack(n, place{Root, fmt.Sprintf("recovered-%d", ino)})
		}
		for _, m := range n.Members {
			t.editDir(m, func(d *dir) { d.Ino = ino })
		}
		t.breathe()
	})
}

// adoptOrphans makes again the directories whose mkdir no longer counts, as after an expulsion, but which hold files
// that do. It keeps their ids, so machines that do this at once agree.
func (t *Tree) adoptOrphans() {
	for again := true; again; {
		again = false
		t.dirs.all(func(d id.Dir, rec *dir) {
			if rec.Known || rec.Live == 0 || rec.Ino == 0 {
				return
			}
			n := t.node(rec.Ino)
			at := n.Links[0]
			t.emit(&Event{Kind: KindMkdir, Dirs: []id.Dir{d}, Slot: Slot{t.share(at.Parent), Text(at.Name)}, File: File{Meta: n.file().Meta}})
			t.breathe()
			again = true
		})
	}
}

// showAll settles every name under a directory, one directory at a time so that memory stays small.
func (t *Tree) showAll(ino Ino) {
	n := t.nodes.get(ino)
	if n == nil {
		return
	}
	t.children(ino, func(at place, e *entry) {
		if e.Base != "" {
			at.Name = e.Base
		}
		t.shuffle.mark(at)
	})
	for _, m := range slices.Clone(n.Members) {
		t.markAll(m, ino)
	}
	t.shuffle.markStyle(ino)
	t.settle()
	t.children(ino, func(_ place, e *entry) {
		if child := t.node(e.Ino); child != nil && child.IsDir() {
			t.showAll(e.Ino)
		}
	})
}
