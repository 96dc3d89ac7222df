package daemon

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"

	"longdrawer/cmd/longdrawer/ui"
	"longdrawer/store/catalog"
	"longdrawer/store/history"
	"longdrawer/store/tree"
	"longdrawer/store/usertext"
	"longdrawer/sync/depot"
)

const previewSize = 4 << 10

func first[T any](list []T, limit int) []T { return list[:min(len(list), limit)] }

func (s pageSource) Conflicts(ctx context.Context, limit int) (list []ui.Conflict, err error) {
	conflicts, err := s.conflicts(ctx, None{}, noProgress)
	for _, c := range first(conflicts, limit) {
		list = append(list, ui.Conflict{Winner: s.side(ctx, c.Winner), Copy: s.side(ctx, c.Copy)})
	}
	return list, err
}

func (s pageSource) side(ctx context.Context, side Side) ui.Side {
	return ui.Side{
		Path: ui.Path(side.Path), Machine: side.Machine, Time: side.Time, Size: side.Size,
		Preview: s.preview(ctx, side.Path), Word: usertext.ShellQuote(filepath.Join(s.options.Drawer, side.Path)),
	}
}

// preview fetches nothing.
func (s pageSource) preview(ctx context.Context, at string) string {
	node, err := s.tree.Resolve(at)
	if err != nil || node.Mode&tree.TypeMask != tree.TypeFile {
		return ""
	}
	reader := s.content.NewReader(node.Content, nil)
	defer reader.Close()
	start := make([]byte, previewSize)
	n, err := reader.ReadAt(ctx, start, 0)
	if (err != nil && !errors.Is(err, io.EOF)) || bytes.IndexByte(start[:n], 0) >= 0 {
		return ""
	}
	return strings.ToValidUTF8(string(start[:n]), "\ufffd")
}

func (s pageSource) History(ctx context.Context, at string, limit int) (list []ui.Event, err error) {
	changes, err := s.history.Log(ctx, at, limit)
	if errors.Is(err, history.ErrNoHistory) {
		return nil, nil
	}
	for _, c := range changes {
		current, gone := s.tree.Origin(c.Path)
		restorable := c.Version != "" && !c.Purged && !strings.HasPrefix(current.Version.String(), c.Version)
		if c.Action == history.Deleted {
			restorable = errors.Is(gone, tree.ErrNotExist) && !c.Purged
		}
		list = append(list, ui.Event{
			Path: ui.Path(c.Path), From: ui.Path(c.From), Action: string(c.Action), Machine: c.Machine, Time: c.Time,
			Dir: c.Dir, Size: c.Size, Version: c.Version, Restorable: restorable,
		})
	}
	return list, err
}

func (s pageSource) Trash(ctx context.Context, limit int) (list []ui.Event, err error) {
	trash, err := s.history.Trash(ctx)
	for _, t := range first(trash, limit) {
		list = append(list, ui.Event{Path: ui.Path(t.Path), Machine: t.Machine, Time: t.Time, Dir: t.Dir, Size: t.Size, Restorable: true})
	}
	return list, err
}

func (s pageSource) Restore(ctx context.Context, at, version string) error {
	done, err := s.restore(ctx, history.Request{Path: at, Version: version}, noProgress)
	if err == nil && len(done.Failed) > 0 {
		return fmt.Errorf("%s cannot be restored: %s", done.Failed[0].Path, done.Failed[0].Reason)
	}
	return err
}

func (s pageSource) Blobs(ctx context.Context, limit int) (list []ui.Blob, err error) {
	for _, entry := range first(s.depot.List(ctx), limit) {
		blob := ui.Blob{Name: ui.Path(entry.Name), Hash: entry.SHA256.String(), Size: entry.Size, Expires: entry.Expires}
		blob.Copies = append(blob.Copies, copyOf(entry, s.identity.Name(), true))
		for _, member := range s.others() {
			blob.Copies = append(blob.Copies, copyOf(entry, member.Name, false))
		}
		list = append(list, blob)
	}
	return list, nil
}

// copyOf says how much of a blob a machine has. One that only reads it lazily tells nobody.
func copyOf(blob depot.Entry, machine string, self bool) ui.Copy {
	c := ui.Copy{Machine: machine, State: "lazy", Detail: "fetches what it reads"}
	if i := slices.IndexFunc(blob.Machines, func(m depot.Copy) bool { return m.Name == machine }); i >= 0 {
		m := blob.Machines[i]
		c.State, c.Detail, c.Bytes = string(m.State), string(m.State), m.Here
		if m.Reason != "" {
			c.Detail += ": " + usertext.Safe(m.Reason)
		}
		if m.State == depot.Seeding || m.State == catalog.Complete {
			c.State, c.Bytes = string(catalog.Complete), blob.Size
		}
	}
	if self {
		c.Bytes = blob.Here
	}
	if c.Bytes > 0 && c.Bytes < blob.Size {
		c.Detail += ", " + humanize.IBytes(uint64(c.Bytes)) + " so far"
	}
	return c
}
