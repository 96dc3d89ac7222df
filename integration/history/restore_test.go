package history_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"longdrawer/integration/lab"
)

func TestLogAndRestoreAFile(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b := l.Pair()
		a.Write("docs/draft.txt", "one")
		b.WaitFile("docs/draft.txt", "one")
		b.Write("docs/draft.txt", "two")
		a.WaitFile("docs/draft.txt", "two")
		a.Rename("docs/draft.txt", "docs/final.txt")
		a.Rename("docs", "papers")
		a.Sh(`sed -i s/two/three/ "$1"`, a.Path("papers/final.txt"))
		settle(l, a, b)

		nameA, nameB := a.Status().Name, b.Status().Name
		want := []string{nameA + " edited papers/final.txt", nameA + " renamed papers/final.txt", nameB + " edited papers/draft.txt", nameA + " created papers/draft.txt"}
		for _, m := range []*lab.Machine{a, b} {
			var got []string
			for _, c := range logOf(m, m.Path("papers/final.txt")) {
				got = append(got, fmt.Sprint(c.Machine, " ", c.Action, " ", c.Path))
			}
			if !slices.Equal(got, want) {
				l.Fatalf("log on %s: %q", m.Name, got)
			}
		}
		changes := logOf(b, "papers/final.txt")
		l.Contains(b.Sh(`cd "$1" && longdrawer log final.txt`, b.Path("papers")), changes[3].Version, "(from papers/draft.txt)")
		l.Contains(b.Run("log"), "papers/ (from docs/)")

		b.Run("restore", "papers/final.txt", "--version", changes[3].Version)
		a.WaitFile("papers/final.txt", "one")
		a.Run("restore", "papers/final.txt", "--at", changes[2].Time.Format(time.RFC3339Nano))
		b.WaitFile("papers/final.txt", "two")
		b.Run("restore", "papers/final.txt", "--version", changes[0].Version) // undoes both
		a.WaitFile("papers/final.txt", "three")
		if got := len(logOf(a, "papers/final.txt")); got != len(want)+3 {
			l.Errorf("the log has %d lines after three restores", got)
		}

		a.Refused("--at or --version", "restore", "papers/final.txt")
		a.Refused("did not exist at that time", "restore", "papers/final.txt", "--at", "yesterday")
		a.Refused("no such version", "restore", "papers/final.txt", "--version", "zzzzzzzz")
		a.Refused("not a time", "restore", "papers/final.txt", "--at", "soon")
		a.Refused("longdrawer trash", "restore", "never")
		a.Refused("not in the drawer", "log", "/etc/passwd")
	})
}

func TestTrashAndRestoreATree(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b := l.Pair()
		odd := "caf\xe9 \x1b[31m"
		create(l, a, "project/stale", "deleted long before the rest")
		a.Sh(`cd "$1"; mkdir -p project/{src,empty}; rm project/stale
			echo main > project/src/main.c; echo run > project/run; chmod 750 project/run project/src; ln -s src/main.c project/link
			setfattr -n user.tag -v red project/run; echo kept > kept; echo x > "$2"`, a.Drawer, odd)
		l.WriteRandom(a.Path("project/big"), 1, 3<<20)
		settle(l, a, b)
		before, err := lab.ReadTree(a.Path("project"))
		l.Must(err)
		then := time.Now().Format(time.RFC3339Nano)
		expectRestored := func(m *lab.Machine) {
			l.Helper()
			after, err := lab.ReadTree(m.Path("project"))
			l.Must(err)
			l.Must(before.Diff(after))
		}

		a.Remove("project")
		a.Remove(odd)
		settle(l, a, b)
		if got := trashOf(b); len(got) != 2 || got[1] != "project" {
			l.Fatalf("trash: %q", got)
		}
		if table := b.Run("trash"); strings.Contains(table, "\x1b") || !strings.Contains(table, a.Status().Name) {
			l.Errorf("trash: %q", table)
		}
		b.Run("restore", odd)
		l.Contains(b.Try("restore", "project").Output(), "Restored 4 files and 3 folders", "still has 1 file")
		settle(l, a, b)
		expectRestored(a)
		if got := trashOf(a); !slices.Equal(got, []string{"project/stale"}) || a.Read(odd) != "x\n" {
			l.Errorf("trash after the restores: %q", got)
		}

		a.Sh(`cd "$1"; echo broken > run; rm -r src link; mv big ..`, a.Path("project"))
		a.Unmount()
		a.Run("restore", a.Path("project"), "--at", then)
		a.Mount()
		settle(l, a, b)
		expectRestored(b)
	})
}

func TestRestoreFetchesWhatThisMachineNeverHad(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b := l.Pair()
		b.Unmount()
		video := string(lab.RandomBytes(2, 4<<20))
		create(l, a, "video", video)
		a.Remove("video")
		b.Mount()
		settle(l, a, b)

		b.Unmount()
		b.Refused("longdrawer mount", "restore", "video")
		b.Mount()
		settle(l, a, b)
		b.Run("restore", "video")
		a.Unmount()
		if b.Read("video") != video {
			l.Error("the restored file differs")
		}
	})
}
