package tree

import (
	"bytes"
	"errors"
	"slices"
	"strings"

	"longdrawer/store/content"
)

// Limits on what a name, a symlink and a node's attributes may hold.
const (
	MaxName      = 255
	MaxTarget    = 4095
	MaxXattrSize = 64 << 10 // names and values of one node together
	maxLinks     = 1000
	maxNamed     = 1000 // versions or directories in one list of an event
)

// File types in Node.Mode, as stat reports them. Any other type stays on this machine.
const (
	TypeMask    = 0o170000
	TypeDir     = 0o040000
	TypeFile    = 0o100000
	TypeSymlink = 0o120000

	permBits  = 0o777
	setgidBit = 0o2000
)

// What an operation can be refused with.
var (
	ErrNotExist    = errors.New("no such file or directory")
	ErrExist       = errors.New("the name is taken")
	ErrNotDir      = errors.New("not a directory")
	ErrIsDir       = errors.New("is a directory")
	ErrNotEmpty    = errors.New("directory not empty")
	ErrInvalid     = errors.New("invalid name or argument")
	ErrNameTooLong = errors.New("name too long")
	ErrStale       = errors.New("the file was removed or replaced")
	ErrNoXattr     = errors.New("no such attribute")
	ErrXattrSize   = errors.New("attributes too large")
	ErrLinks       = errors.New("too many links")
)

// Ino names a node on this machine for life, and is never used again. Only local writes change a node's content:
// a peer's edit makes a new node, so nothing cached of the old one can be wrong.
type Ino uint64

// Root is the drawer itself.
const Root Ino = 1

// Node is what stat shows. Its slices are shared: do not change them.
type Node struct {
	Ino Ino
	// Serial is st_ino. It passes to the node that replaces this one after a peer's edit, unless this one is open.
	Serial              uint64
	Mode                uint32 // type and permissions
	UID, GID, Rdev      uint32
	Nlink               uint32
	Content             content.Ref
	Target              string
	Atime, Mtime, Ctime int64 // ns since 1970
	Xattrs              []Xattr
}

// IsDir says whether the node is a directory.
func (n *Node) IsDir() bool { return n.Mode&TypeMask == TypeDir }

// Size is st_size, for all but directories.
func (n *Node) Size() int64 { return n.Content.Size + int64(len(n.Target)) }

// Entry is one line of a listing.
type Entry struct {
	Name string
	Node
}

// Spec describes a node to create.
type Spec struct {
	Mode           uint32 // type and permissions
	UID, GID, Rdev uint32
	Target         string
	// Open says that a writer has the new file open: it is returned held, and peers hear of it only after a Save.
	Open bool
}

// Attrs lists attributes to change; nil leaves one as it is.
type Attrs struct {
	Mode, UID, GID *uint32
	Atime, Mtime   *int64
}

// RenameMode says what a rename does with an existing target.
type RenameMode uint8

// The modes of renameat2.
const (
	Replace RenameMode = iota
	NoReplace
	Exchange
)

// Op is the kind of a Change.
type Op uint8

// What can happen to a name.
const (
	Created  Op = iota + 1
	Modified    // the name leads to a new node, Ino; Old is the one before
	Restyled    // attributes of Ino only
	Removed
	Moved // from OldParent and OldName; Old, if set, is the node that it replaced
)

// Change is something that no call on the tree asked for, so the kernel does not know of it: mostly a peer's work.
type Change struct {
	Op        Op
	Parent    Ino // 0 for a change to the root's own attributes
	Name      string
	Ino, Old  Ino
	Mode      uint32 // of Ino
	OldParent Ino
	OldName   string
}

func checkName(name string) error {
	switch {
	case len(name) > MaxName:
		return ErrNameTooLong
	case name == "" || name == "." || name == ".." || strings.ContainsAny(name, "/\x00"):
		return ErrInvalid
	}
	return nil
}

// XattrTravels says whether an extended attribute of that name goes to other machines.
func XattrTravels(name string) bool { return strings.HasPrefix(name, "user.") }

func (x Xattr) travels() bool { return XattrTravels(string(x.Name)) }

func checkXattrs(list []Xattr) error {
	size := 0
	for i, x := range list {
		if len(x.Name) > MaxName || strings.ContainsRune(string(x.Name), 0) || i > 0 && list[i-1].Name >= x.Name {
			return ErrInvalid
		}
		size += len(x.Name) + len(x.Value) + 16 // an allowance for each one's framing
	}
	if size > MaxXattrSize {
		return ErrXattrSize
	}
	return nil
}

func (m Meta) equal(o Meta) bool {
	return m.Mode == o.Mode && m.Mtime == o.Mtime && slices.EqualFunc(m.Xattrs, o.Xattrs, func(a, b Xattr) bool {
		return a.Name == b.Name && bytes.Equal(a.Value, b.Value)
	})
}

func (f *File) sameBytes(o File) bool { return f.Content == o.Content && f.Target == o.Target }

// file is the part of the node that travels.
func (n *Node) file() File {
	f := File{Content: n.Content, Target: Text(n.Target), Meta: Meta{Mode: n.Mode & permBits, Mtime: n.Mtime}}
	for _, x := range n.Xattrs {
		if x.travels() {
			f.Xattrs = append(f.Xattrs, x)
		}
	}
	return f
}

// Is says whether the node is that file, in all that travels.
func (n *Node) Is(f File) bool {
	mine := n.file()
	return !n.IsDir() && mine.sameBytes(f) && mine.equal(f.Meta)
}

// wear takes on the attributes that travel and keeps those that are local.
func (n *Node) wear(m Meta) {
	n.Mode = n.Mode&^permBits | m.Mode
	n.Mtime = m.Mtime
	all := append(slices.DeleteFunc(slices.Clone(n.Xattrs), Xattr.travels), m.Xattrs...)
	slices.SortFunc(all, func(a, b Xattr) int { return strings.Compare(string(a.Name), string(b.Name)) })
	n.Xattrs = all
}

func (n *Node) travels() bool {
	kind := n.Mode & TypeMask
	return kind == TypeFile || kind == TypeSymlink
}
