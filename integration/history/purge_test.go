package history_test

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"longdrawer/integration/lab"
)

// findOnDisk looks for incompressible bytes, which are stored as they are, anywhere in a machine's state folder.
func findOnDisk(m *lab.Machine, secrets ...[]byte) error {
	return filepath.WalkDir(m.State, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.Type().IsRegular() {
			return err
		}
		data, err := os.ReadFile(path)
		if errors.Is(err, fs.ErrNotExist) { // the daemon is running
			return nil
		}
		for i, secret := range secrets {
			if middle := secret[len(secret)/2:]; bytes.Contains(data, middle[:32]) {
				return fmt.Errorf("%s holds secret %d", path, i)
			}
		}
		return err
	})
}

func TestPurgeErasesEveryVersionEverywhere(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b, off := l.Trio()
		shared := lab.RandomBytes(1, 2<<20)
		secrets := [][]byte{lab.RandomBytes(2, 200), lab.RandomBytes(3, 2<<20), lab.RandomBytes(4, 50_000)}
		a.Write("other", string(shared))
		create(l, a, "trashed", "still restorable")
		a.Remove("trashed")
		for _, version := range [][]byte{secrets[0], slices.Concat(shared, secrets[1]), shared} {
			a.Write("old name", string(version))
			settle(l, a, b, off)
		}
		a.Rename("old name", "secret")
		a.Write("secret", string(secrets[2]))
		settle(l, a, b, off)
		for _, secret := range secrets {
			l.Until("the secret is on the disk that will be off", func() bool { return findOnDisk(off, secret) != nil })
		}
		off.Unmount()

		for _, answer := range []string{"", "n\n"} {
			if r := b.TrySh(`printf "$1" | longdrawer purge secret`, answer); r.OK() || !b.Exists("secret") {
				l.Fatalf("purged on the answer %q: %s", answer, r.Output())
			}
		}
		b.Refused("whole drawer", "purge", "--yes", b.Drawer)
		l.Contains(b.Sh(`echo y | longdrawer purge secret 2>&1`), "cannot be undone", "Purged 5 versions")
		l.Must(findOnDisk(b, secrets...))

		off.Mount()
		settle(l, a, b, off)
		for _, m := range []*lab.Machine{a, off, b} {
			l.Eventually("the secrets leave "+m.Name, func() error { return findOnDisk(m, secrets...) })
			if m.Exists("secret") || m.Read("other") != string(shared) || !slices.Equal(trashOf(m), []string{"trashed"}) {
				l.Errorf("%s has %q, and in its trash %q", m.Name, m.List(""), trashOf(m))
			}
			m.Refused("purged", "restore", "secret")
		}
		a.Refused("purged", "restore", "secret", "--version", logOf(a, "secret")[3].Version)
		a.Run("restore", "trashed")

		a.Write("secret", string(secrets[2])) // the same bytes may be saved again on purpose
		off.WaitFile("secret", string(secrets[2]))
	})
}
