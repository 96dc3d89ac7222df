package history

import (
	"encoding/json"
	"errors"
	"fmt"
	"testing"
	"time"

	"longdrawer/store/id"
	"longdrawer/store/kv"
	"longdrawer/store/tree"
)

func TestLogFollowsOneFileThroughReusedNames(t *testing.T) {
	d := newDrawer(t)
	d.write("new", "first")
	d.rename("new", "a")
	d.write("new", "second", "second, edited")
	d.rename("new", "b")
	d.write("b.tmp", "saved by renaming")
	d.rename("b.tmp", "b")
	d.rename("b", "c")
	expect(t, d.lines("a"), "renamed a new", "created new")
	expect(t, d.lines("c"), "renamed c b", "edited b b.tmp", "renamed b new", "edited new", "created new")
	if _, err := d.Log(t.Context(), "c/d", 0); !errors.Is(err, ErrNoHistory) {
		t.Errorf("a path that never was: %v", err)
	}
}

func TestLogOfAFolder(t *testing.T) {
	d := newDrawer(t)
	d.write("dir/f", "1")
	d.write("dir2", "elsewhere")
	d.rename("dir/f", "out")
	d.rename("dir", "e")
	expect(t, d.lines("e"), "renamed e dir", "renamed out e/f", "created e/f", "created dir")
	if changes, err := d.Log(t.Context(), "", 2); len(changes) != 2 || changes[1].Path != "out" {
		t.Errorf("with a limit: %v, %v", changes, err)
	}
}

func TestTrash(t *testing.T) {
	d := newDrawer(t)
	for _, p := range []string{"expired", "back", "moved", "dir/a", "dir/sub/b", "kept/file", "kept/other"} {
		d.write(p, p)
	}
	d.remove("expired")
	d.pass(keep)
	d.remove("back")
	d.write("back", "again")
	d.rename("moved", "there")
	d.remove("dir")
	d.remove("kept/file")
	expect(t, d.trash(), "kept/file 1", "dir 2")
	must(t, d.Rebuild())
	expect(t, d.trash(), "kept/file 1", "dir 2")
}

func TestTrashPassesOverARemovalOfNoDirectory(t *testing.T) {
	d := newDrawer(t)
	body, err := json.Marshal(tree.Event{Replaces: []tree.Placed{{Version: id.NewVersion(), Slot: tree.Slot{Name: "f"}}}})
	must(t, err)
	must(t, d.opts.DB.Update(func(tx *kv.Txn) error {
		_, err := d.opts.Ledger.Append(tx, tree.KindRmdir, body)
		return err
	}))
	expect(t, d.trash())
}

func TestRestoreGoesBackOneDeletionAtATime(t *testing.T) {
	d := newDrawer(t)
	d.write("dir/early", "1")
	d.write("dir/sub/late", "old", "2")
	d.remove("dir/early")
	d.pass(time.Minute)
	d.remove("dir")
	if done := d.restore(Request{Path: "dir"}); done.Older != 1 {
		t.Errorf("%+v", done)
	}
	expect(t, d.list(""), "dir/", "dir/sub/", "dir/sub/late=2")
	d.restore(Request{Path: "dir"})
	expect(t, d.list(""), "dir/", "dir/early=1", "dir/sub/", "dir/sub/late=2")
	if _, err := d.Restore(t.Context(), Request{Path: "dir"}, nil, nil); !errors.Is(err, ErrNotDeleted) {
		t.Errorf("with nothing left: %v", err)
	}
}

func TestRestoreAFileInsideADeletedFolder(t *testing.T) {
	d := newDrawer(t)
	d.write("dir/sub/a", "1")
	d.write("dir/sub/b", "2")
	d.remove("dir")
	d.restore(Request{Path: "dir/sub/a"})
	expect(t, d.list(""), "dir/", "dir/sub/", "dir/sub/a=1")
	expect(t, d.trash(), "dir/sub/b 1")
}

func TestRestoreAt(t *testing.T) {
	d := newDrawer(t)
	d.write("dir/sub/f", "1")
	d.write("dir/g", "1")
	mode := uint32(0o600)
	_, err := d.tree.SetAttrs(d.node("dir/g").Ino, tree.Attrs{Mode: &mode})
	must(t, err)
	then := d.pass(time.Hour)
	d.write("dir/sub/f", "2")
	d.rename("dir/sub", "sub")
	d.rename("dir/g", "dir/h")
	d.write("dir/h", "2")
	d.rename("dir", "e")
	before := d.pass(time.Hour)

	d.restore(Request{Path: "e/h", At: then})
	expect(t, d.list(""), "e/", "e/h=1", "sub/", "sub/f=2")
	d.restore(Request{Path: "e/h", At: before})
	d.restore(Request{Path: "e", At: then})
	expect(t, d.list(""), "e/", "e/g=1", "e/h=2", "e/sub/", "e/sub/f=1", "sub/", "sub/f=2")
	if got := d.node("e/g").Mode & 0o777; got != mode {
		t.Errorf("mode %o", got)
	}
	if done := d.restore(Request{Path: "e", At: then}); done.Files != 0 || done.Unchanged != 2 {
		t.Errorf("a second time: %+v", done)
	}
}

func TestRestoreReportsWhatIsInTheWay(t *testing.T) {
	d := newDrawer(t)
	d.write("a", "1")
	d.write("b", "1")
	then := d.pass(time.Hour)
	d.remove("a")
	d.remove("b")
	d.write("a/inside", "2")
	done, err := d.Restore(t.Context(), Request{At: then}, nil, nil)
	if err != nil || len(done.Failed) != 1 || done.Failed[0].Path != "a" {
		t.Fatalf("%+v, %v", done, err)
	}
	expect(t, d.list(""), "a/", "a/inside=2", "b=1")
}

func TestRetentionThinsWithAge(t *testing.T) {
	d := newDrawer(t)
	for hour := range 2 {
		for minute := range 2 {
			for second := range 3 {
				d.write("f", fmt.Sprintf("%d:%d:%d", hour, minute, second))
			}
			d.pass(time.Minute)
		}
		d.pass(time.Duration(1-hour) * 2 * time.Hour)
	}
	d.write("f", "a", "b", "c", "d", "e", "visible")
	expect(t, d.retained(), "0:1:1", "0:1:2", "1:0:2", "1:1:2", "a", "b", "c", "d", "e")
	d.pass(48 * time.Hour)
	expect(t, d.retained(), "a", "b", "c", "d", "e")
	d.pass(keep)
	expect(t, d.retained())
	d.remove("f") // its age counts from now, not from when it was written
	expect(t, d.retained(), "visible")
}

func TestPurge(t *testing.T) {
	d := newDrawer(t)
	d.write("draft", "1")
	d.rename("draft", "f")
	d.rename("f", "f.bak")
	d.write("f", "2")
	d.remove("f.bak")
	d.write("f", "copied", "4")
	d.write("copy", "copied", "its own")
	d.write("dir/deleted", "5")
	d.remove("dir/deleted")
	d.rename("dir", "renamed")
	d.write("dir/sub/g", "6")
	expect(t, d.retained(), "1", "2", "5", "copied")

	heard := d.PurgeHeard()
	for _, p := range []string{"f", "dir"} {
		_, err := d.Purge(t.Context(), p)
		must(t, err)
		if _, err := d.Restore(t.Context(), Request{Path: p}, nil, nil); !errors.Is(err, ErrPurged) {
			t.Errorf("restoring %s: %v", p, err)
		}
	}
	<-heard
	expect(t, d.list(""), "copy=its own", "renamed/")
	expect(t, d.retained(), "5", "copied")
	expect(t, d.trash(), "renamed/deleted 1")
	if count, err := d.Purges(); count != 2 {
		t.Errorf("%d purges, %v", count, err)
	}
}
