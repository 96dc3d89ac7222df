package tree

import (
	"bytes"
	"context"
	"errors"
	"io"
	"slices"
	"time"

	"longdrawer/store/content"
	"longdrawer/store/id"
	"longdrawer/store/ignore"
)

var ignoreFile = place{Root, ignore.FileName}

// rulesGrace is how long a dropped pattern still holds. Saving the file empties or removes it for a moment, and that
// must not publish everything that it names.
const rulesGrace = 1500 * time.Millisecond

// filter applies the ignore rules.
type filter struct {
	rules   ignore.Rules  // in force for good
	pending *ignore.Rules // newly read: what they add holds at once, what they drop from due on
	text    []byte        // of the newest rules
	err     error         // why the file as it stands is not in use
	stale   bool          // the file has changed in this transaction
	due     time.Time
	scopes  map[Ino]scope // of directories
	// A new file's name is asked about several times in a row.
	lastFile  place
	lastScope scope
}

// scope is where a name is, and whether that is ignored.
type scope struct {
	elems   []string
	ignored bool
	parent  Ino
}

func (f *filter) forgetPaths() { f.scopes, f.lastFile = nil, place{} }

func (f *filter) anchored() bool { return f.rules.Anchored() }

func (f *filter) below(dir scope, name string, isDir bool) scope {
	elems := append(slices.Clip(dir.elems), name)
	return scope{elems: elems, ignored: dir.ignored || f.rules.Match(elems, isDir) || f.pending != nil && f.pending.Match(elems, isDir)}
}

func (t *Tree) scope(dir Ino) scope {
	const maxScopes = 4096
	s, ok := t.filter.scopes[dir]
	if ok || dir == Root {
		return s
	}
	s = t.scopeOf(t.node(dir).Links[0], true)
	if t.filter.scopes == nil || len(t.filter.scopes) > maxScopes {
		t.filter.scopes = map[Ino]scope{}
	}
	t.filter.scopes[dir] = s
	return s
}

func (t *Tree) scopeOf(at place, isDir bool) scope {
	f := &t.filter
	if !isDir && at == f.lastFile {
		return f.lastScope
	}
	s := f.below(t.scope(at.Parent), at.Name, isDir)
	if s.parent = at.Parent; !isDir {
		f.lastFile, f.lastScope = at, s
	}
	return s
}

func (t *Tree) ignored(at place, isDir bool) bool { return t.scopeOf(at, isDir).ignored }

func (t *Tree) elems(at place) []string {
	return append(slices.Clip(t.scope(at.Parent).elems), at.Name)
}

// Ignored says whether a node stays on this machine under every name that it has.
func (t *Tree) Ignored(ino Ino) bool {
	ignored := true
	_ = t.view(func() error { // when in doubt, keep it here
		if n := t.node(ino); n != nil {
			ignored = ino != Root && !slices.ContainsFunc(n.Links, func(at place) bool { return !t.ignored(at, n.IsDir()) })
		}
		return nil
	})
	return ignored
}

// IgnoreError says why the ignore file is not in use, if it is not. The last good one holds meanwhile.
func (t *Tree) IgnoreError() error {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.filter.err
}

func (t *Tree) loadRules() {
	if text := t.rules.get(only{}); text != nil {
		t.filter.text = *text
	}
	var err error
	t.filter.rules, err = ignore.Parse(t.filter.text)
	must(err)
	t.readRules()
}

// readRules looks at the ignore file, outside any transaction.
func (t *Tree) readRules() {
	f := &t.filter
	f.stale = false
	var text []byte
	f.err = guarded(func() (err error) {
		if n := t.node(t.inoAt(ignoreFile)); n != nil {
			text, err = t.readSmall(n.Content)
		}
		return err
	})
	if errors.Is(f.err, content.ErrMissing) {
		f.due = t.opts.Now().Add(rulesGrace)
	}
	if f.err != nil || bytes.Equal(text, f.text) {
		return
	}
	rules, err := ignore.Parse(text)
	if f.err = err; err != nil {
		return
	}
	if len(text) > 0 || f.pending == nil { // the moment in mid-save must not drop patterns that were just added
		f.pending = &rules
	}
	f.text, f.due = text, t.opts.Now().Add(rulesGrace)
	f.forgetPaths()
	t.Wake()
}

func (t *Tree) readSmall(ref content.Ref) ([]byte, error) {
	text := make([]byte, min(ref.Size, ignore.MaxSize+1))
	if len(text) == 0 {
		return nil, nil
	}
	r := t.opts.Content.NewReader(ref, nil)
	defer r.Close()
	if _, err := r.ReadAt(context.Background(), text, 0); err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	return text, nil
}

// tendRules ends the grace: what is no longer ignored is published, and what was removed under a pattern comes back.
func (t *Tree) tendRules() error {
	t.mu.Lock()
	defer t.mu.Unlock()
	f, now := &t.filter, t.opts.Now()
	if f.due.IsZero() || now.Before(f.due) {
		return nil
	}
	f.due = time.Time{}
	if t.readRules(); f.pending == nil || !f.due.IsZero() {
		return nil
	}
	f.due = now.Add(rulesGrace) // in case this fails
	return t.change(func() error {
		if e := t.entries.get(ignoreFile); e != nil && e.State != shared {
			return nil // its writer has not finished
		}
		rules, err := ignore.Parse(f.text)
		must(err)
		f.rules, f.pending = rules, &rules
		f.forgetPaths()
		t.rules.put(only{}, new(f.text))
		t.offerLocals()
		t.unmask()
		t.tx.OnCommit(func() { f.pending, f.due = nil, time.Time{} })
		return nil
	})
}

func (t *Tree) offerLocals() {
	t.locals.all(func(at place, _ *only) {
		if t.entries.get(at) != nil {
			t.publish(at, nil)
		}
		t.breathe()
	})
}

func (t *Tree) unmask() {
	t.masks.all(func(key id.Version, r *removal) {
		var at Slot
		isDir := len(r.Dirs) > 0
		if isDir {
			at = t.dir(r.Dirs[0]).at()
		} else {
			at = r.Of[0].Slot
		}
		var s scope
		elems, _ := t.modelPath(at.Dir)
		for _, name := range elems {
			s = t.filter.below(s, name, true)
		}
		if !t.filter.below(s, string(at.Name), isDir).ignored {
			t.hide(r, masked, inView)
			t.masks.delete(key)
			t.breathe()
		}
	})
}
