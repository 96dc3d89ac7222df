package rendezvous

import (
	"maps"
	"os"
	"slices"
	"strings"
	"testing"

	"longdrawer/sync/medium"
	"longdrawer/sync/trust"
)

// Two daemons wrote the fixture, on either side of an expulsion. Its key opens nothing else. Never make it again: a
// change that fails here would strand someone's backup.
func TestFormat1CanBeRecovered(t *testing.T) {
	dir := t.TempDir()
	must(t, os.CopyFS(dir, os.DirFS("testdata/format1/target")))
	text, err := os.ReadFile("testdata/format1/recovery-key.txt")
	must(t, err)
	key, err := trust.ParseRecoveryKey(string(text))
	must(t, err)
	m := newWorld(t, Location{Kind: Folder, Place: dir}, medium.Folder(dir)).founder
	must(t, m.recoverWith(key))

	names := slices.Collect(maps.Keys(m.files()))
	loser := slices.IndexFunc(names, func(name string) bool { return strings.HasPrefix(name, "both.conflict-a-") })
	if loser < 0 {
		t.Fatalf("no conflict copy among %q", names)
	}
	m.has(map[string]string{
		"moved/first": "under the first key", "second": "under the second key", "run": "#!/bin/sh", "link": "", "empty": "",
		"large": strings.Repeat("longdrawer\n", 300_000)[:3_000_000], "both.txt": "by b", names[loser]: "by a",
	})
	if run, err := m.tree.Resolve("run"); err != nil || run.Mode&0o777 != 0o755 || run.Mtime != 1e18 {
		t.Errorf("run is %+v, %v", run, err)
	}
	if link, err := m.tree.Resolve("link"); err != nil || link.Target != "d/first" {
		t.Errorf("link is %+v, %v", link, err)
	}
	blob, _ := m.catalog.Listing().Named("blob")
	if got, err := m.read(blob.Ref, m, 0, blob.Ref.Size); err != nil || got != "a durable blob" {
		t.Errorf("the blob reads as %q, %v", got, err)
	}
	if view := m.Fleet.View(); len(view.Members()) != 3 || len(view.Expelled()) != 1 || m.exchange.Standing().Missing > 0 {
		t.Errorf("members %v, expelled %v, standing %+v", view.Members(), view.Expelled(), m.exchange.Standing())
	}
}
