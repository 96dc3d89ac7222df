package drawer

import (
	"fmt"
	"slices"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"

	"longdrawer/store/tree"
)

// writer makes the requests that the kernel would for a program writing one file.
type writer struct {
	*rig
	name   string
	header fuse.InHeader
	fh     uint64
	offset uint64
}

func (r *rig) ok(status fuse.Status) {
	r.Helper()
	if !status.Ok() {
		r.Fatal(status)
	}
}

// overwrite is open(2) with O_CREAT and O_TRUNC.
func (r *rig) overwrite(name string) *writer {
	var out fuse.CreateOut
	if node, err := r.tree.Lookup(tree.Root, name); err == nil {
		out.NodeId = uint64(node.Ino)
		in := fuse.OpenIn{InHeader: fuse.InHeader{NodeId: out.NodeId}, Flags: syscall.O_RDWR | syscall.O_TRUNC}
		r.ok(r.fs.Open(nil, &in, &out.OpenOut))
	} else {
		in := fuse.CreateIn{InHeader: fuse.InHeader{NodeId: uint64(tree.Root)}, Flags: syscall.O_RDWR, Mode: 0o644}
		r.ok(r.fs.Create(nil, &in, name, &out))
	}
	return &writer{rig: r, name: name, header: fuse.InHeader{NodeId: out.NodeId}, fh: out.Fh}
}

func (w *writer) write(text string) *writer {
	n, status := w.fs.Write(nil, &fuse.WriteIn{InHeader: w.header, Fh: w.fh, Offset: w.offset}, []byte(text))
	w.ok(status)
	w.offset += uint64(n)
	return w
}

func (w *writer) fsync() *writer {
	w.ok(w.fs.Fsync(nil, &fuse.FsyncIn{InHeader: w.header, Fh: w.fh}))
	return w
}

func (w *writer) flush() *writer {
	w.ok(w.fs.Flush(nil, &fuse.FlushIn{InHeader: w.header, Fh: w.fh}))
	return w
}

func (w *writer) release() { w.fs.Release(nil, &fuse.ReleaseIn{InHeader: w.header, Fh: w.fh}) }

// expectSaved checks what would be there after a kill.
func (w *writer) expectSaved(want string) {
	w.Helper()
	node, err := w.tree.Lookup(tree.Root, w.name)
	w.must(err)
	if got := w.text(node.Content); got != want {
		w.Errorf("saved %q, want %q", got, want)
	}
}

func (r *rig) expectPublished(want ...string) {
	r.Helper()
	synctest.Wait()
	if got := r.versions(); !slices.Equal(got, want) {
		r.Errorf("published %q, want %q", got, want)
	}
}

func inFakeTime(t *testing.T, test func(*rig)) {
	synctest.Test(t, func(t *testing.T) { test(newRig(t)) })
}

func TestOnlyTheLastCloseOfARedirectPublishes(t *testing.T) {
	inFakeTime(t, func(r *rig) {
		r.overwrite("f").write("old").flush().release()
		w := r.overwrite("f").flush()
		time.Sleep(2 * pause)
		w.expectSaved("old")
		w.write("half").flush().expectSaved("half")
		r.expectPublished("old")
		w.write(" and half").flush().release()
		r.expectPublished("old", "half and half")
	})
}

func TestOnlyTheLastWriterPublishes(t *testing.T) {
	inFakeTime(t, func(r *rig) {
		first, second := r.overwrite("f"), r.overwrite("f")
		first.write("1111").flush().release()
		r.expectPublished()
		second.write("22").flush().release()
		r.expectPublished("2211")
	})
}

func TestEmptyFilesArePublished(t *testing.T) {
	inFakeTime(t, func(r *rig) {
		r.overwrite("f").flush().release()
		r.overwrite("f").write("text").flush().release()
		r.overwrite("f").flush().release()
		r.expectPublished("", "text", "")
	})
}

func TestAnOpenFileIsPublishedAfterAPause(t *testing.T) {
	inFakeTime(t, func(r *rig) {
		w := r.overwrite("log")
		for range 5 {
			w.write("x")
			time.Sleep(pause - time.Second)
		}
		r.expectPublished()
		if r.Unsent() != 1 {
			t.Error("the writes do not count as unsent")
		}
		time.Sleep(time.Second)
		r.expectPublished("xxxxx")
		if r.Unsent() != 0 {
			t.Error("the writes still count as unsent")
		}
		w.flush().release()
		r.expectPublished("xxxxx")
	})
}

func TestABusyDatabaseIsPublishedWholeAndSeldom(t *testing.T) {
	inFakeTime(t, func(r *rig) {
		const commits, interval = 200, 70 * time.Millisecond
		w := r.overwrite("db")
		for range commits {
			w.write("(")
			time.Sleep(interval)
			w.write(")").fsync()
		}
		versions := r.versions()
		if want := int(commits * interval / gap); len(versions) != want {
			t.Errorf("%d versions, want %d", len(versions), want)
		}
		for _, text := range versions {
			if len(text)%2 != 0 {
				t.Errorf("published half a commit: %s", text)
			}
		}
	})
}

func TestFilesArePublishedInTheOrderClosed(t *testing.T) {
	inFakeTime(t, func(r *rig) {
		var writers []*writer
		for i := range 3 {
			writers = append(writers, r.overwrite(fmt.Sprint(i)).write(fmt.Sprint(i)).flush())
		}
		for _, w := range slices.Backward(writers) {
			go w.release()
			synctest.Wait()
		}
		r.expectPublished("0", "1", "2")

		r.overwrite("still open").write("elsewhere").flush()
		r.overwrite("3").write("3").flush().release()
		r.expectPublished("0", "1", "2", "3")
	})
}

func TestNothingOvertakesARelease(t *testing.T) {
	root := fuse.InHeader{NodeId: uint64(tree.Root)}
	for name, next := range map[string]func(*rig){
		"overwrite": func(r *rig) { r.overwrite("f") },
		"unlink":    func(r *rig) { r.ok(r.fs.Unlink(nil, &root, "f")) },
		"settle":    func(r *rig) { r.must(r.Settle(r.Context())) },
	} {
		t.Run(name, func(t *testing.T) {
			inFakeTime(t, func(r *rig) {
				time.AfterFunc(releaseTime/2, r.overwrite("f").write("saved").flush().release)
				next(r)
				r.expectPublished("saved")
			})
		})
	}
}

func TestCloseKeepsWhatWritersHadWritten(t *testing.T) {
	inFakeTime(t, func(r *rig) {
		r.overwrite("emptied").write("old").flush().release()
		emptied := r.overwrite("emptied")
		r.overwrite("written").write("new")
		r.must(r.Close())
		emptied.expectSaved("old")
		r.expectPublished("old", "new")
	})
}
