package drawer

import (
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"

	"longdrawer/fs/mount"
	"longdrawer/store/tree"
)

// moveAsPeer renames a directory in the root on another machine, and has the change arrive here.
func (r *rig) moveAsPeer(peer *rig, from, to string) {
	r.must(peer.tree.Rename(tree.Root, from, tree.Root, to, tree.Replace))
	r.hear(peer)
}

func (r *rig) hear(peer *rig) {
	r.must(peer.ledger.Flush())
	author := peer.ledger.Self()
	for seq := r.ledger.Heads()[author].Seq + 1; seq <= peer.ledger.Heads()[author].Seq; seq++ {
		raw, err := peer.ledger.Segment(author, seq)
		r.must(err)
		r.must(r.ledger.Receive(raw))
	}
	r.must(r.tree.CatchUp())
	r.must(r.Settle(r.Context()))
}

func TestPeersMoveOfADirectory(t *testing.T) {
	for name, carried := range map[string]bool{"carried": true, "with the helper busy": false} {
		t.Run(name, func(t *testing.T) {
			r, peer := newRig(t), newRig(t)
			peer.arrive("old/sub/file")
			r.hear(peer)
			counter := &requestCounter{Handler: slog.DiscardHandler, counts: map[string]int{}}
			dir := r.mount(mount.Options{Log: slog.New(counter)})
			<-r.echoes.guarded
			stat := func(path string) error { return unix.Stat(filepath.Join(dir, path), new(unix.Stat_t)) }
			r.must(stat("old/sub/file"))
			if !errors.Is(stat("new"), os.ErrNotExist) {
				t.Fatal("the new name is there too soon")
			}
			if !carried {
				defer r.echoes.pause()()
			}
			r.moveAsPeer(peer, "old", "new")
			counter.take()
			r.must(stat("new/sub/file"))
			if counts, _ := counter.take(); carried != (counts["LOOKUP"] == 0) {
				t.Errorf("finding the file again took %v", counts)
			}
			if err := stat("old"); !errors.Is(err, os.ErrNotExist) {
				t.Errorf("the old name: %v", err)
			}
			peer.arrive("new/sub/later")
			r.hear(peer)
			r.must(stat("new/sub/later"))
		})
	}
}
