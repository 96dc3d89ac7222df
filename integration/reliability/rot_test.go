package reliability_test

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"longdrawer/integration/lab"
)

func wantCheckToName(l *lab.Lab, m *lab.Machine, name string) {
	l.Helper()
	if result := m.Refused("check --repair", "check"); !strings.Contains(result.Stdout, name) {
		l.Fatalf("check does not name %s: %s", name, result.Output())
	}
}

func TestRotHealsFromAPeerOrNamesTheFile(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b := l.Pair()
		data := lab.RandomBytes(1, 2<<20)
		a.Write("photos/cat.raw", string(data))
		a.Run("wait")
		a.Run("check")

		spoil(l, a, data[1<<20:][:32])
		a.Restart() // or the kernel would answer from its cache
		if a.Read("photos/cat.raw") != string(data) {
			l.Fatal("the read did not heal")
		}
		a.Run("check")

		spoil(l, a, data[5000:][:32])
		wantCheckToName(l, a, "photos/cat.raw")
		a.Run("check", "--repair")

		b.Unmount()
		spoil(l, a, data[1500<<10:][:32])
		a.Unmount()
		wantCheckToName(l, a, "photos/cat.raw")
		a.Mount()
		l.Until("status to name the file", func() bool { return strings.Contains(warning(a, "damaged"), "photos/cat.raw") })
		b.Mount()
		l.Until("the file to heal by itself", func() bool { return warning(a, "damaged") == "" })
		b.Unmount()
		if a.Read("photos/cat.raw") != string(data) {
			l.Fatal("the file healed wrongly")
		}
	})
}

func TestRotWithNoPeerIsAnErrorUntilTheFileIsWrittenAgain(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, data := l.Machine("a").Mount(), lab.RandomBytes(1, 1<<20)
		a.Write("only-copy", string(data))
		spoil(l, a, data[:32])
		a.Restart()
		if _, err := os.ReadFile(a.Path("only-copy")); !errors.Is(err, syscall.EIO) {
			l.Fatalf("want EIO, got %v", err)
		}
		l.Until("status to name the file", func() bool { return strings.Contains(warning(a, "damaged"), "only-copy") })
		a.Write("only-copy", string(data))
		a.Run("check")
		if text := warning(a, "damaged"); text != "" {
			l.Fatal(text)
		}
	})
}

func TestDestroyedDatabaseRecoversFromPeers(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b := l.Pair()
		a.Write("from-a", "one")
		b.Write("from-b", "two")
		sum := l.WriteRandom(a.Path("large"), 1, 8<<20)
		a.Run("wait")
		b.Run("wait")
		a.Unmount()
		database := filepath.Join(a.State, "badger")
		l.Must(os.WriteFile(filepath.Join(database, "MANIFEST"), []byte("not a manifest"), 0o600))
		a.Refused("from its peers", "mount")
		l.Must(os.RemoveAll(database))

		before := a.Received()
		a.Mount().Write("afterwards", "three")
		b.WaitFile("afterwards", "three")
		l.Converge(a, b)
		wantSum(l, a.Path("large"), sum)
		a.Run("check")
		if a.Read("from-a") != "one" || warning(a, "fork")+warning(b, "fork") != "" || a.Received()-before > 4<<20 {
			l.Fatalf("fetched %d bytes; status: %s", a.Received()-before, a.Run("status"))
		}
	})
}
