package drawer

import (
	"encoding/binary"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"longdrawer/fs/mount"
	"longdrawer/store/tree"
)

// watch is inotify on one directory. The tree's calls by path stand in for a peer: the kernel knows nothing of them.
type watch struct {
	*rig
	events *os.File
	heard  []string
}

func (r *rig) watch(dir string) *watch {
	fd, err := unix.InotifyInit1(unix.IN_CLOEXEC | unix.IN_NONBLOCK)
	r.must(err)
	w := &watch{rig: r, events: os.NewFile(uintptr(fd), "inotify")}
	r.Cleanup(func() { r.must(w.events.Close()) })
	_, err = unix.InotifyAddWatch(fd, dir, unix.IN_CREATE|unix.IN_DELETE)
	r.must(err)
	return w
}

// until returns what is heard up to an event: "+name" for a creation, "-name" for a removal.
func (w *watch) until(last string) string {
	w.Helper()
	w.must(w.events.SetReadDeadline(time.Now().Add(time.Minute)))
	for w.heard = nil; len(w.heard) == 0 || w.heard[len(w.heard)-1] != last; {
		buf := make([]byte, 2*unix.SizeofInotifyEvent) // one event with a short name
		_, err := w.events.Read(buf)
		w.must(err)
		sign := "-"
		if binary.NativeEndian.Uint32(buf[4:])&unix.IN_CREATE != 0 {
			sign = "+"
		}
		w.heard = append(w.heard, sign+unix.ByteSliceToString(buf[unix.SizeofInotifyEvent:]))
	}
	return strings.Join(w.heard, " ")
}

func (r *rig) arrive(path string) {
	r.must(r.tree.Put(path, tree.File{Meta: tree.Meta{Mode: 0o644}}))
}

func TestDirectoriesNotLookedAtCostNothing(t *testing.T) {
	r := newRig(t)
	counter := &requestCounter{Handler: slog.DiscardHandler, counts: map[string]int{}}
	root := r.watch(r.mount(mount.Options{Log: slog.New(counter)}))
	r.must(r.tree.MakeDir("new", tree.Meta{Mode: 0o755}))
	root.until("+new")
	for i := range 50 {
		r.arrive(fmt.Sprint("new/sub/", i))
	}
	r.arrive("last")
	root.until("+last")
	if counts, _ := counter.take(); counts["MKDIR"] != 1 || counts["MKNOD"] != 1 {
		t.Errorf("the helper repeated more than the two changes in the root: %v", counts)
	}
}

func TestALateEchoLeavesWatchersWithTheTruth(t *testing.T) {
	r := newRig(t)
	dir := r.mount(mount.Options{})
	w := r.watch(dir)
	r.arrive("back")
	w.until("+back")

	resume := r.echoes.pause()
	r.must(r.tree.Delete("back"))
	r.arrive("gone")
	r.arrive("last")
	r.must(r.Settle(t.Context()))
	r.must(os.WriteFile(filepath.Join(dir, "back"), []byte("local"), 0o644))
	r.must(os.Remove(filepath.Join(dir, "gone")))
	resume()

	if got, want := w.until("+last"), "+back -gone -back +back +gone -gone +last"; got != want {
		t.Errorf("heard %s, want %s", got, want)
	}
	if data, err := os.ReadFile(filepath.Join(dir, "back")); string(data) != "local" {
		t.Errorf("after the echo the file holds %q, %v", data, err)
	}
}

func TestALostHelperIsReplaced(t *testing.T) {
	r := newRig(t)
	w := r.watch(r.mount(mount.Options{}))
	r.arrive("first")
	w.until("+first")
	r.must(unix.Kill(int(r.echoes.helper.Load().PID()), unix.SIGKILL))
	r.arrive("second")
	w.until("+second")
}
