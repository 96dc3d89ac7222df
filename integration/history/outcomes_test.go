package history_test

import (
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"longdrawer/cmd/longdrawer/daemon"
	"longdrawer/integration/lab"
)

// savers are the ways in which programs give the file $1 the content $2.
var savers = map[string]string{
	"truncate":  `printf %s "$2" > "$1"`,
	"overwrite": `printf %s "$2" | dd of="$1" conv=notrunc status=none; truncate -s ${#2} "$1"`,
	"rename":    `printf %s "$2" > "$1.$$"; mv "$1.$$" "$1"`,
	"backup":    `[ ! -e "$1" ] || mv "$1" "$1.bak"; printf %s "$2" > "$1"; rm -f "$1.bak"`,
	"recreate":  `rm -f "$1"; printf %s "$2" > "$1"`,
	"vim":       `vim.tiny -u NONE -i NONE -esN -c 'set backupcopy=no nofixeol noeol' -c "normal ggcG$2" -c wq "$1"`,
}

// outcome is a row of the table in docs/history.md. Each script runs in a folder of its own; b acts after a. In want,
// A stands for the name and id in a conflict copy of a's.
type outcome struct {
	name, before, a, b string
	want               [][]string // any one of these
}

func is(lines ...string) [][]string { return [][]string{lines} }

var outcomes = []outcome{
	{"both-edit", "save f.txt old", "save f.txt one", "save f.txt two", is("f.conflict-A.txt=one", "f.txt=two")},
	{"both-create", "", "save f.txt one", "save f.txt two", is("f.conflict-A.txt=one", "f.txt=two")},
	{"same-bytes", "save f old", "save f new", "save f new", is("f=new")},
	{"edit-delete", "save f old", "save f new", "rm f", is("f=new")},
	{"delete-edit", "save f old", "rm f", "save f new", is("f=new")},
	{"edit-rename", "save f old", "save f new", "mv f g", is("f=new", "g=old")},
	{"rename-edit", "save f old", "mv f g", "save f new", is("f=new", "g=old")},
	{"edit-chmod", "save f old", "save f new", "chmod 600 f", is("f=new")},
	{"xattr-edit", "save f old", "setfattr -n user.tag -v red f", "save f new", is("f=new")},
	{"movedir-create", "mkdir d", "mv d e", "save d/new x", is("e/", "e/new=x")},
	{"rmdir-create", "mkdir -p d/sub; save d/old x; save d/sub/old x", "rm -r d", "save d/new y", is("d/", "d/new=y")},
	{"create-rmdir", "mkdir d; save d/old x", "save d/new y", "rm -r d", is("d/", "d/new=y")},
	{"cycle", "mkdir a b; save a/1 x; save b/2 y", "mv a b", "mv b a", [][]string{
		{"b/", "b/2=y", "b/a/", "b/a/1=x"}, {"a/", "a/1=x", "a/b/", "a/b/2=y"},
	}},
	{"both-mkdir", "", "mkdir -p d/sub; save d/sub/1 x", "mkdir -p d/sub; save d/sub/2 y", is("d/", "d/sub/", "d/sub/1=x", "d/sub/2=y")},
	{"file-dir", "", "save x file", "mkdir x; save x/in y", is("x.conflict-A=file", "x/", "x/in=y")},
}

// runRows runs one step of every row with every way of saving, in one shell.
func runRows(m *lab.Machine, step func(outcome) string) {
	var script strings.Builder
	for saver, save := range savers {
		fmt.Fprintf(&script, "save() { %s; }\n", save)
		for _, o := range outcomes {
			fmt.Fprintf(&script, "mkdir -p \"$1\"/%[1]s/%[2]s; cd \"$1\"/%[1]s/%[2]s\n%[3]s\n", saver, o.name, step(o))
		}
	}
	m.Sh(script.String(), m.Drawer)
}

func TestOutcomesOfWorkingApart(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b, c := l.Trio()
		runRows(a, func(o outcome) string { return o.before })
		settle(l, a, b, c)
		l.Isolate(a, b)
		runRows(a, func(o outcome) string { return o.a })
		runRows(b, func(o outcome) string { return o.b })
		l.Heal()
		settle(l, a, b, c)

		copyOfA := regexp.MustCompile(`conflict-` + a.Status().Name + `-[0-9a-f]+`)
		for saver := range savers {
			for _, o := range outcomes {
				got := contents(l, c, saver+"/"+o.name)
				for i := range got {
					got[i] = copyOfA.ReplaceAllString(got[i], "conflict-A")
				}
				if !slices.ContainsFunc(o.want, func(want []string) bool { return slices.Equal(got, want) }) {
					l.Errorf("%s, saving by %s: got %q, want %q", o.name, saver, got, o.want)
				}
			}
		}
		for _, m := range []*lab.Machine{a, b, c} {
			if got, want := m.Status().Conflicts, 3*len(savers); got != want {
				l.Errorf("%s counts %d conflicts, want %d", m.Name, got, want)
			}
		}
	})
}

func conflictsOf(m *lab.Machine) map[string]daemon.Conflict {
	var list []daemon.Conflict
	m.JSON(&list, "conflicts")
	byWinner := map[string]daemon.Conflict{}
	for _, c := range list {
		byWinner[c.Winner.Path] = c
	}
	return byWinner
}

func TestConflictsAreListedAndSettledEverywhere(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b, c := l.Trio()
		long := strings.Repeat("é", 125) + ".txt"
		names := []string{"drop.txt", "take.txt", long}
		start := time.Now()
		l.Isolate(a, b)
		for _, m := range []*lab.Machine{a, b} {
			for _, name := range names {
				create(l, m, name, "from "+m.Name)
			}
		}
		l.Heal()
		settle(l, a, b, c)

		listed, nameA, nameB := conflictsOf(c), a.Status().Name, b.Status().Name
		for _, name := range names {
			got := listed[name]
			if got.Winner.Machine != nameB || got.Copy.Machine != nameA || got.Copy.Time.Before(start) || got.Winner.Time.Before(got.Copy.Time) {
				l.Fatalf("conflict on %s: %+v", name, got)
			}
			if copied := got.Copy.Path; len(copied) > 255 || !utf8.ValidString(copied) || !strings.HasSuffix(copied, ".txt") || c.Read(copied) != "from a" {
				l.Errorf("copy %q", copied)
			}
		}
		if files := contents(l, a, ""); len(files) != 2*len(names) {
			l.Errorf("want one copy of each: %q", files)
		}
		l.Contains(a.Run("conflicts"), nameA, nameB, listed["drop.txt"].Copy.Path)
		l.Contains(a.Run("status"), "3 conflicts")
		l.Contains(a.Run("log", listed["drop.txt"].Copy.Path), nameA, nameB)

		c.Remove(listed["drop.txt"].Copy.Path)
		b.Rename(listed["take.txt"].Copy.Path, "take.txt")
		a.Write(long, "edited") // the copy stays until someone settles it
		settle(l, a, b, c)
		expectContents(l, a, "", "drop.txt=from b", "take.txt=from a", long+"=edited", listed[long].Copy.Path+"=from a")
		for _, m := range []*lab.Machine{a, b, c} {
			if left := conflictsOf(m); len(left) != 1 {
				l.Errorf("%s still lists %v", m.Name, left)
			}
		}
	})
}

func TestAMachineOffForAYearResurrectsNothing(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b := l.Pair()
		a.Write("gone", "x")
		a.Write("back", "y")
		old := time.Date(2001, 2, 3, 4, 5, 6, 7, time.UTC)
		l.Must(os.Chtimes(a.Path("back"), old, old))
		settle(l, a, b)
		b.Unmount()
		a.Remove("gone")
		a.Sh(`mv "$1" aside && longdrawer trash && mv aside "$1"`, a.Path("back"))

		const year = 366 * 24 * time.Hour
		a.SkewClock(year).Restart()
		a.Run("gc")
		b.SkewClock(year).Mount()
		settle(l, a, b)
		expectContents(l, b, "", "back=y")
		if info, err := os.Stat(b.Path("back")); err != nil || !info.ModTime().Equal(old) {
			l.Errorf("the file moved back in: %v, %v", info, err)
		}
	})
}
