package reliability_test

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"longdrawer/integration/lab"
	"longdrawer/store/kv"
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

func TestRepairFetchesDamagedSegments(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b := l.Pair()
		a.Write("from-a", "one")
		b.Write("from-b", "two")
		l.Converge(a, b)
		a.Run("wait")
		a.Unmount()
		spoilNewestSegments(l, a)

		a.Mount().Refused("check --repair", "check")
		a.Run("wait")
		a.Run("check", "--repair")
		a.Restart()
		a.Run("check")
		a.Write("afterwards", "three")
		l.Converge(a, b)
	})
}

// spoilNewestSegments flips a bit in the last segment of each chain that an unmounted machine holds.
func spoilNewestSegments(l *lab.Lab, m *lab.Machine) {
	db, err := kv.Open(filepath.Join(m.State, "badger"), kv.Options{})
	l.Must(err)
	defer func() { l.Must(db.Close()) }()
	l.Must(db.Update(func(tx *kv.Txn) error {
		newest := map[string][]byte{}
		err := tx.Scan([]byte("ls"), nil, func(key, _ []byte) (bool, error) {
			newest[string(key[:len(key)-8])] = bytes.Clone(key)
			return true, nil
		})
		for _, key := range newest {
			raw, err := tx.Get(key)
			l.Must(err)
			raw[len(raw)/2] ^= 1
			l.Must(tx.Set(key, raw))
		}
		return err
	}))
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
		l.WantSum(a.Path("large"), sum)
		a.Run("check")
		if a.Read("from-a") != "one" || warning(a, "fork")+warning(b, "fork") != "" || a.Received()-before > 4<<20 {
			l.Fatalf("fetched %d bytes; status: %s", a.Received()-before, a.Run("status"))
		}
	})
}

func TestRotInABlobThatOutlivesItsExpiryIsFound(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a := l.Machine("a", lab.Offline()).Mount()
		source := filepath.Join(a.Home, "disk.img")
		l.WriteRandom(source, 1, 1<<20)
		a.Run("blob", "add", "--retain", "1h", source)
		a.Run("blob", "pin", "disk.img")
		a.Unmount()
		spoil(l, a, lab.RandomBytes(1, 64))
		l.Contains(a.SkewClock(2*time.Hour).Refused("the store is damaged", "check").Stdout, "blob disk.img")
	})
}
