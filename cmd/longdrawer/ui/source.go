package ui

import (
	"context"
	"encoding/json"
	"net/url"
	"time"

	"longdrawer/cmd/longdrawer/status"
	"longdrawer/store/usertext"
)

// Source is what the page shows and does. It is called concurrently. Paths are from the drawer's root.
type Source interface {
	Report() status.Report
	// AwaitChange returns a function that blocks until something has changed since this call, or ctx ends.
	AwaitChange() func(ctx context.Context)

	// Files lists entries by path. Deleted ones are among them.
	Files(context.Context, Query) (Matrix, error)
	Conflicts(ctx context.Context, limit int) ([]Conflict, error)
	History(ctx context.Context, path string, limit int) ([]Event, error)
	Trash(ctx context.Context, limit int) ([]Event, error)
	Blobs(ctx context.Context, limit int) ([]Blob, error)
	// Restore brings back a version of a file or, if version is empty, what was deleted at path.
	Restore(ctx context.Context, path, version string) error
}

// Path is any bytes. It reaches the page as text to show, and a key that names it in a URL.
type Path string

// MarshalJSON writes {"text": ..., "key": ...}.
func (p Path) MarshalJSON() ([]byte, error) {
	return json.Marshal(map[string]string{"text": usertext.Safe(string(p)), "key": url.QueryEscape(string(p))})
}

// Query asks for the entries of Folder whose names sort after After or, if Search is set, for those anywhere whose
// names contain it, in either case.
type Query struct {
	Folder, After string
	Search        string
	Limit         int
	// NoHistory leaves out deletions and earlier versions, so that the first view need not wait for the history's index.
	NoHistory bool
}

// Matrix is files by machines.
type Matrix struct {
	Machines []string `json:"machines"` // this one first
	Rows     []Row    `json:"rows"`
	More     bool     `json:"more"`
}

// Row is a file or a folder, and where it is.
type Row struct {
	Path     Path              `json:"path"`
	Dir      bool              `json:"dir"`
	Size     int64             `json:"size"`
	Time     time.Time         `json:"time"`
	Deleted  bool              `json:"deleted"`
	Conflict bool              `json:"conflict"`
	Cells    []status.Presence `json:"cells"` // in the order of Matrix.Machines
}

// Conflict is two versions of one file.
type Conflict struct {
	Winner Side `json:"winner"`
	Copy   Side `json:"copy"`
}

// Side is one version in a conflict.
type Side struct {
	Path    Path      `json:"path"`
	Machine string    `json:"machine"`
	Time    time.Time `json:"time"`
	Size    int64     `json:"size"`
	Preview string    `json:"preview"` // its start, if it is text and is here
	Word    string    `json:"word"`    // its full path, quoted for a shell
}

// Event is a line of the history or of the trash.
type Event struct {
	Path       Path      `json:"path"`
	From       Path      `json:"from,omitempty"`
	Action     string    `json:"action"`
	Machine    string    `json:"machine"`
	Time       time.Time `json:"time"`
	Dir        bool      `json:"dir"`
	Size       int64     `json:"size"`
	Version    string    `json:"version"`
	Restorable bool      `json:"restorable"`
}

// Blob is a large file, and its spread over the fleet.
type Blob struct {
	Name    Path      `json:"name"`
	Hash    string    `json:"hash"`
	Size    int64     `json:"size"`
	Expires time.Time `json:"expires,omitzero"`
	Copies  []Copy    `json:"copies"`
}

// Copy is how much of a blob one machine has.
type Copy struct {
	Machine string `json:"machine"`
	State   string `json:"state"`
	Detail  string `json:"detail"`
	Bytes   int64  `json:"bytes"`
}
