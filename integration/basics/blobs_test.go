package basics_test

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"

	"longdrawer/integration/lab"
)

func TestBlobIsListedAtOnceAndReadOnDemand(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b := l.Pair()
		image := lab.RandomBytes(1, 32<<20)
		l.Must(os.WriteFile(filepath.Join(a.Home, "disk.img"), image, 0o644))
		sum := a.Run("blob", "add", "disk.img")
		b.WaitOutput("disk.img", "blob", "ls")
		l.Eventually("the blob in b's mount", func() error { return b.TrySh(`ls -l longdrawer-blobs/by-name/disk.img`).Err() })

		b.Sh(`dd if=longdrawer-blobs/by-name/disk.img of=piece bs=4k skip=5000 count=1`)
		piece, err := os.ReadFile(filepath.Join(b.Home, "piece"))
		l.Must(err)
		if !bytes.Equal(piece, image[5000*4096:5001*4096]) {
			l.Error("dd read the wrong bytes")
		}
		if moved := b.Received(); moved > 3<<20 {
			l.Errorf("pairing, listing and reading 4 KiB moved %d KiB", moved>>10)
		}
		if got := b.Sh(`sha256sum <longdrawer-blobs/by-hash/"$1"`, sum); got != sum+"  -" {
			l.Errorf("blob %s reads as %s", sum, got)
		}
	})
}
