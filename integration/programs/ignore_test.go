package programs_test

import (
	"testing"

	"longdrawer/integration/lab"
)

const ignoreFile = ".longdrawerignore"

func TestIgnoredFilesWorkAndStay(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b := l.Pair()
		const rules = "*.o\n!keep.o\nbuild/\n/p/top\n"
		a.Write(ignoreFile, rules)
		b.WaitFile(ignoreFile, rules)
		inDrawer(l, a, `mkdir -p p/build/deep p/sub; cd p
			for f in x.o keep.o build/deep/out top sub/top .x.swp .goutputstream-ABC123; do echo a >$f; done
			ln -s nowhere .#x; mkdir ../.Trash-0`)
		deliver(a, b)
		waitList(l, b, "", ignoreFile, "marks", "p")
		waitList(l, b, "p", "keep.o", "sub")
		waitList(l, b, "p/sub", "top")

		b.Write("p/x.o", "b\n")
		deliver(b, a)
		a.Restart()
		expect(l, "a's own files", a.Read("p/x.o")+a.Read("p/build/deep/out"), "a\na\n")
		expect(l, "b's own file", b.Read("p/x.o"), "b\n")
	})
}

func TestRenamingAcrossTheIgnoreBoundary(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b := l.Pair()
		a.Write(ignoreFile, "private*\n")
		a.Write("d/private-file", "file")
		a.Write("d/private-dir/sub/inner", "inner")
		a.Rename("d/private-file", "d/file")
		a.Rename("d/private-dir", "d/dir")
		b.WaitFile("d/file", "file")
		b.WaitFile("d/dir/sub/inner", "inner")

		a.Rename("d/file", "d/private-file")
		a.Rename("d/dir", "d/private-dir")
		waitList(l, b, "d")
		expect(l, "what a keeps", a.Read("d/private-file")+" "+a.Read("d/private-dir/sub/inner"), "file inner")
	})
}

func TestANewPatternDeletesNothing(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b := l.Pair()
		a.Write("old.log", "kept")
		a.Write("cache/entry", "kept")
		l.Converge(a, b)
		a.Write(ignoreFile, "\ufeff*.log\r\ncache/\r\n")
		a.Write("new.log", "local")
		deliver(a, b)
		for _, m := range []*lab.Machine{a, b} {
			m.Restart()
			expect(l, "the files on "+m.Name, m.Read("old.log")+" "+m.Read("cache/entry"), "kept kept")
		}
		expect(l, "new.log is on b", b.Exists("new.log"), false)
	})
}
