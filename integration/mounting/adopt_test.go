package mounting_test

import (
	"testing"

	"longdrawer/integration/lab"
)

func TestAdopt(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b := l.Machine("a"), l.Machine("b").Mount()
		a.Sh(`mkdir -p longdrawer/docs/empty; cd longdrawer
			echo notes >docs/notes.txt; setfattr -n user.tag -v red docs/notes.txt; touch -d 2001-02-03 docs/notes.txt docs
			ln -s docs/notes.txt link; install -m 755 /dev/null run; echo odd >$'caf\xe9'
			echo '.env' >.longdrawerignore; echo secret >.env; mkfifo pipe`)
		l.WriteRandom(a.Path("large"), 1, 3<<20)
		before, err := lab.ReadTree(a.Drawer)
		l.Must(err)

		a.Refused("longdrawer mount --adopt "+a.Drawer, "mount")
		aside := a.Drawer + ".before-longdrawer"
		l.Contains(a.Try("mount", "--adopt").Stderr, "Adopted 7 files", aside, "Left out", "pipe")
		for _, dir := range []string{a.Drawer, aside} {
			after, err := lab.ReadTree(dir)
			l.Must(err)
			l.Must(before.Diff(after))
		}
		l.Contains(a.Sh(`date -r longdrawer/docs +%F`), "2001-02-03")

		b.Join(a).Run("wait")
		b.WaitFile("docs/notes.txt", "notes\n")
		if b.Exists(".env") {
			l.Error("an ignored file was published")
		}
	})
}

func TestAdoptReplacesNothing(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a := l.Machine("a", lab.Offline(), lab.AsUser("ann")).Mount()
		a.Sh(`cd longdrawer; echo drawer >f.txt; echo same >same; echo file >x`)
		a.Unmount()
		a.Sh(`cd longdrawer; echo folder >f.txt; echo same >same; mkdir x; echo inner >x/y; chmod 555 x; echo locked >z; chmod 0 z`)

		a.Refused("permission denied", "mount", "--adopt")
		a.Sh(`test -e longdrawer/f.txt; test ! -e longdrawer.before-longdrawer; chmod 600 longdrawer/z`)

		l.Contains(a.Try("mount", "--adopt").Stderr, "f.adopted.txt")
		got := a.Sh(`cd longdrawer; find . -type f | LC_ALL=C sort | xargs grep . | xargs`)
		if want := "./f.adopted.txt:folder ./f.txt:drawer ./same:same ./x:file ./x.adopted/y:inner ./z:locked"; got != want {
			l.Errorf("got  %s\nwant %s", got, want)
		}
	})
}

func TestAdoptedFilesSurviveAPowerCut(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a := l.Machine("a", lab.Offline()).UseDisk(256 << 20)
		a.Sh(`mkdir longdrawer; echo small >longdrawer/small`)
		l.WriteRandom(a.Path("large"), 1, 3<<20)
		a.Mount("--adopt").PowerCut()
		l.Must(lab.SameTrees(a.Drawer+".before-longdrawer", a.Mount().Drawer))
	})
}
