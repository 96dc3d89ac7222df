package daemon

import (
	"os"
	"path/filepath"
	"testing"

	"longdrawer/cmd/longdrawer/state"
	"longdrawer/sync/rendezvous"
)

func TestTargetInLinkedStateFolderIsRefused(t *testing.T) {
	top := t.TempDir()
	folder, link := filepath.Join(top, "state"), filepath.Join(top, "link")
	if err := os.Mkdir(folder, 0o700); err != nil {
		t.Fatal(err)
	}
	if err := os.Symlink(folder, link); err != nil {
		t.Fatal(err)
	}
	d := &daemon{dir: state.Dir(link)}
	for place, refused := range map[string]bool{link: true, link + "/seed": true, folder + "/seed": true, top + "/stick": false} {
		if err := d.checkTarget(rendezvous.Location{Kind: rendezvous.Folder, Place: place}); (err != nil) != refused {
			t.Errorf("%s: got %v, want refused: %t", place, err, refused)
		}
	}
}
