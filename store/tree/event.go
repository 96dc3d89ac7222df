package tree

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"longdrawer/store/content"
	"longdrawer/store/id"
	"longdrawer/store/ledger"
)

// The kinds of ledger event that the tree reads and writes.
const (
	KindPut     = "put"     // Version of File at Slot; Replaces; From when it is a rename
	KindRemove  = "rm"      // Replaces
	KindAttr    = "attr"    // Meta for the versions in Of
	KindMkdir   = "mkdir"   // Dirs[0] is born at Slot, with Meta
	KindMoveDir = "mvdir"   // Dirs go to Slot
	KindRmdir   = "rmdir"   // Dirs are removed, once nothing is left in them
	KindKeepDir = "keepdir" // Dirs are not removed after all
	KindDirAttr = "dirattr" // Meta for Dirs
)

// ErrEvent reports an event that every machine ignores, because it breaks the format.
var ErrEvent = errors.New("malformed tree event")

// Slot is a name in a directory.
type Slot struct {
	Dir  id.Dir `json:"dir"`
	Name Text   `json:"name"`
}

// Placed is a version together with the slot that it was put in.
type Placed struct {
	Version id.Version `json:"v"`
	Slot
}

// Xattr is one extended attribute.
type Xattr struct {
	Name  Text   `json:"k"`
	Value []byte `json:"v"`
}

// Meta is what travels with a file or directory besides its bytes.
type Meta struct {
	Mode   uint32  `json:"mode,omitempty"` // permission bits
	Mtime  int64   `json:"mtime,omitempty"`
	Xattrs []Xattr `json:"xattrs,omitempty"` // sorted by name
}

// File is a regular file, or a symlink if it has a Target.
type File struct {
	Content content.Ref `json:"content,omitzero"`
	Target  Text        `json:"target,omitempty"`
	Meta
}

// Lost marks a conflict copy: it lost the name Name, and was written by the machine called By.
type Lost struct {
	Name Text  `json:"name"`
	By   Text  `json:"by"`
	Wall int64 `json:"wall"`
}

// Touch carries the mtime that a directory had after the event.
type Touch struct {
	Dir   id.Dir `json:"dir"`
	Mtime int64  `json:"mtime"`
}

// Event is the body of every kind of tree event; the kinds above say which fields count.
type Event struct {
	Kind string `json:"-"`
	// After is above the order of every tree event that the author had seen, so that a wrong clock cannot undo a later change.
	After   int64      `json:"after"`
	Version id.Version `json:"v,omitzero"`
	Dirs    []id.Dir   `json:"dirs,omitempty"`
	Slot    Slot       `json:"at,omitzero"`
	File
	Replaces []Placed   `json:"replaces,omitempty"`
	From     id.Version `json:"from,omitzero"` // the one of Replaces that was renamed
	Of       []Placed   `json:"of,omitempty"`
	Lost     Lost       `json:"lost,omitzero"`
	Touch    []Touch    `json:"touch,omitempty"`
}

// Kinds lists the tree's kinds of event.
var Kinds = []string{KindPut, KindRemove, KindAttr, KindMkdir, KindMoveDir, KindRmdir, KindKeepDir, KindDirAttr}

func isEvent(kind string) bool { return slices.Contains(Kinds, kind) }

// ParseEvent decodes and checks an entry whose kind passes isEvent.
func ParseEvent(entry ledger.Entry) (*Event, error) {
	e := &Event{Kind: entry.Kind}
	if err := json.Unmarshal(entry.Body, e); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrEvent, err)
	}
	if err := e.check(); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrEvent, err)
	}
	return e, nil
}

// Order is where the event stands among changes to directories and attributes.
func (e *Event) Order(entry ledger.Entry) int64 { return max(e.After, int64(entry.Clock)) }

func (e *Event) check() error {
	if max(len(e.Replaces), len(e.Of), len(e.Dirs), len(e.Touch)) > maxNamed {
		return fmt.Errorf("it names more than %d versions or directories", maxNamed)
	}
	for _, d := range e.Dirs {
		if d == rootDir {
			return errors.New("it changes the root")
		}
	}
	for _, list := range [][]Placed{e.Replaces, e.Of} {
		for _, p := range list {
			if err := checkName(string(p.Name)); err != nil {
				return err
			}
		}
	}
	if err := e.checkFile(); err != nil {
		return err
	}
	switch e.Kind {
	case KindMkdir:
		if len(e.Dirs) != 1 {
			return errors.New("mkdir needs one directory")
		}
	case KindPut, KindMoveDir:
	default:
		return nil
	}
	return checkName(string(e.Slot.Name))
}

func (f *File) checkFile() error {
	switch {
	case f.Mode&^permBits != 0:
		return fmt.Errorf("mode %o has more than permission bits", f.Mode)
	case !f.Content.Valid():
		return errors.New("impossible content")
	case len(f.Target) > MaxTarget || strings.ContainsRune(string(f.Target), 0):
		return errors.New("impossible symlink target")
	case f.Target != "" && f.Content != content.Ref{}:
		return errors.New("a symlink with content")
	}
	for _, x := range f.Xattrs {
		if !x.travels() {
			return fmt.Errorf("attribute %q is not in the user namespace", string(x.Name))
		}
	}
	return checkXattrs(f.Xattrs)
}
