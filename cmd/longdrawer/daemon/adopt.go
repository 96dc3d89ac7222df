package daemon

import (
	"context"
	"fmt"

	"longdrawer/cmd/longdrawer/control"
	"longdrawer/cmd/longdrawer/status"
	"longdrawer/store/adopt"
	"longdrawer/store/usertext"
)

// adopt brings in the files that the drawer is about to be mounted over.
func (d *daemon) adopt(ctx context.Context, starter Starter) error {
	if err := d.tree.CatchUp(); err != nil {
		return err
	}
	result, err := adopt.Folder(ctx, d.options.Drawer, adopt.Options{
		Tree: d.tree, Content: d.content, Sync: d.db.Sync,
		Progress: func(done, total int64) {
			starter.Progress(control.Step{Label: "adopting", Done: done, Total: total, Bytes: true})
		},
	})
	if err != nil {
		return fmt.Errorf("%w\nno original was lost; once that is put right: longdrawer mount --adopt %s", err, usertext.ShellQuote(d.options.Drawer))
	}
	if result.Aside == "" {
		return nil
	}
	d.log.Info("adopted", "files", result.Files, "originals", result.Aside)
	for _, path := range result.Renamed {
		starter.Note("The drawer already had something else under that name, so this came in as %s", path)
	}
	for _, path := range result.Skipped {
		starter.Note("Left out, being a socket, pipe or device: %s", path)
	}
	starter.Note("Adopted %s. The originals are now in %s; remove them when you are content.", status.Count(result.Files, "file"), result.Aside)
	return nil
}
