package reliability_test

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"longdrawer/integration/lab"
)

func TestWritingAndDeletingMoreThanTheDisk(t *testing.T) { churn(t, 1) }
func TestDatabaseCommits(t *testing.T)                   { databaseCommits(t, 40) }

// churn writes and deletes that many times the size of the disk, on a machine and through it on its peer.
func churn(t *testing.T, times int) {
	lab.Run(t, func(l *lab.Lab) {
		const size = 16 << 20
		a := l.Machine("a").UseDisk(smallDisk).Mount()
		b := l.Machine("b").UseDisk(smallDisk).Mount().Join(a)
		kept := l.WriteRandom(a.Path("kept"), 0, 2<<20)
		files := times * smallDisk / size
		var last string
		for i := range files {
			last = l.WriteRandom(a.Path(fmt.Sprint(i)), uint64(i+1), size)
			a.Run("wait")
			a.Remove(fmt.Sprint(i))
		}
		l.Converge(a, b)
		if open := max(a.Usage().Descriptors, b.Usage().Descriptors); open > 100 {
			l.Fatalf("a daemon has %d descriptors open", open)
		}
		b.Unmount()
		l.WantSum(a.Path("kept"), kept)
		a.Run("restore", fmt.Sprint(files-1))
		l.WantSum(a.Path(fmt.Sprint(files-1)), last)
		if a.Try("restore", "0").OK() {
			l.Fatal("the oldest file outlasted more than a disk of newer ones")
		}
	})
}

func databaseCommits(t *testing.T, commits int) {
	lab.Run(t, func(l *lab.Lab) {
		l.Timeout(20 * time.Minute)
		a, b := l.Pair()
		db, started := a.Path("app.db"), time.Now()
		a.Sh(`{
			echo "create table t(id integer primary key, v); insert into t select value, randomblob(1000) from generate_series(1, 10000);"
			for i in $(seq "$2"); do echo "update t set v = randomblob(1000) where id = $((i * 7919 % 10000 + 1));"; done
		} | sqlite3 -bail "$1"`, db, fmt.Sprint(commits))
		seconds := int(time.Since(started).Seconds())
		l.Converge(a, b)
		if answer := b.Sh(`sqlite3 -readonly "$1" "pragma integrity_check"`, b.Path("app.db")); answer != "ok" {
			l.Fatal(answer)
		}
		var versions []struct{}
		b.JSON(&versions, "log", "app.db")
		a.Run("gc")
		used := lab.DiskUsed(a.State)
		l.Logf("%d commits: %d versions, %d MiB sent, %d MiB in the state folder, of which packs are %d",
			commits, len(versions), a.Sent()>>20, used>>20, lab.DiskUsed(filepath.Join(a.State, "packs"))>>20)
		if used >= 100<<20 || len(versions) > 3+seconds {
			l.Fatalf("too many of either, in %d s", seconds)
		}
	})
}

func TestCollectionSparesAllThatIsInUse(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a := l.Machine("a").Configure(noHistory).Mount()
		b := l.Machine("b").Configure(noHistory).Mount().Join(a)
		l.WriteRandom(a.Path("edited"), 1, 1<<20)
		a.Run("wait")
		b.Unmount()

		l.WriteRandom(a.Path("edited"), 2, 1<<20) // b never gets this one
		l.WriteRandom(a.Path("edited"), 3, 1<<20)
		l.WriteRandom(a.Path("both"), 4, 1<<20)
		l.WriteRandom(a.Path("dead"), 5, 8<<20)
		a.Remove("dead")
		open := l.WriteRandom(a.Path("open"), 6, 1<<20)
		blob := l.WriteRandom(filepath.Join(a.Home, "blob"), 7, 1<<20)
		a.Run("blob", "add", filepath.Join(a.Home, "blob"))
		packs := filepath.Join(a.State, "packs")
		before := lab.DiskUsed(packs)
		read := a.Sh(`exec 3<"$1"; rm "$1"; longdrawer gc >&2; sha256sum <&3`, a.Path("open"))
		if freed := before - lab.DiskUsed(packs); !strings.HasPrefix(read, open) || freed < 9<<20 {
			l.Fatalf("freed %d bytes; the open file reads as %s", freed, read)
		}

		l.Cut(a, b)
		l.WriteRandom(b.Mount().Path("both"), 8, 1<<20)
		l.Heal()
		l.Converge(a, b)
		a.Run("wait")
		b.Unmount()
		a.Unmount()
		a.Run("gc")
		a.Mount()
		l.WantSum(filepath.Join(a.Blobs, "by-name", "blob"), blob)
		if tree, err := lab.ReadTree(a.Drawer); err != nil || len(a.List("")) != 3 {
			l.Fatalf("want edited, both and its conflict copy, got %v: %v", tree.Paths(), err)
		}
	})
}

func TestLastReadableVersionOutlastsACollection(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a := l.Machine("a").Mount()
		b := l.Machine("b").Configure(noHistory).Mount().Join(a)
		old := l.WriteRandom(a.Path("f"), 1, 1<<20)
		a.Run("wait")
		a.Shape(1)
		latest := l.WriteRandom(a.Path("f"), 2, 32<<20)
		l.Until("b to hear of the new version", func() bool {
			var versions []struct{ Size int64 }
			b.JSON(&versions, "log", "f")
			return len(versions) > 0 && versions[0].Size == 32<<20
		})
		l.Cut(a, b)
		b.Run("gc")
		l.WantSum(b.Path("f"), old)
		a.Shape(0)
		l.Heal()
		l.Converge(a, b)
		l.WantSum(b.Path("f"), latest)
	})
}
