package programs_test

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"longdrawer/integration/lab"
)

// watcher is inotifywait on folders of a drawer.
type watcher struct {
	*lab.Lab
	process *lab.Process
	heard   int // lines that expect has passed
}

func watch(l *lab.Lab, m *lab.Machine, dirs ...string) *watcher {
	w := &watcher{Lab: l, process: m.Start(`cd longdrawer
		exec inotifywait -m -e create,modify,close_write,attrib,delete,move,delete_self --format '%e %w%f' "$@" 2>&1`, dirs...)}
	w.expect("Watches established.")
	return w
}

// expect waits for these lines, in this order, after those expected before. Others may come between.
func (w *watcher) expect(lines ...string) {
	w.Helper()
	for _, line := range lines {
		w.Eventually("inotifywait prints "+line, func() error {
			printed := strings.Split(w.process.Output(), "\n")[w.heard:]
			i := slices.Index(printed, line)
			if i < 0 {
				return fmt.Errorf("it went on with %q", printed)
			}
			w.heard += i + 1
			return nil
		})
	}
}

func (w *watcher) stop() { w.process.Kill() }

// everyKindOfChange has from change a folder that to watches. It leaves the folder as it found it: with sub in it.
func everyKindOfChange(l *lab.Lab, from, to *lab.Machine) {
	w := watch(l, to, "d/", "d/sub/")
	defer w.stop()
	for _, step := range []struct {
		script string
		events []string
	}{
		{`echo one >f`, []string{"CREATE d/f", "MODIFY d/f", "CLOSE_WRITE,CLOSE d/f"}},
		{`echo two >>f`, []string{"MODIFY d/f", "CLOSE_WRITE,CLOSE d/f"}},
		{`chmod 400 f`, []string{"ATTRIB d/f"}},
		{`mv f sub/g`, []string{"MOVED_FROM d/f", "MOVED_TO d/sub/g"}},
		{`rm -f sub/g`, []string{"DELETE d/sub/g"}},
		{`ln -s nowhere link`, []string{"CREATE d/link"}},
		{`rm link`, []string{"DELETE d/link"}},
		{`mkdir new`, []string{"CREATE,ISDIR d/new"}},
		{`mv new newer`, []string{"MOVED_FROM,ISDIR d/new", "MOVED_TO,ISDIR d/newer"}},
		{`rmdir newer`, []string{"DELETE,ISDIR d/newer"}},
	} {
		inDrawer(l, from, "cd d; "+step.script)
		w.expect(step.events...)
	}
}

func pairWithFolders(l *lab.Lab, options ...lab.Option) (a, b *lab.Machine) {
	a = l.Machine("a").Mount()
	b = l.Machine("b", options...).Mount().Join(a)
	inDrawer(l, a, `mkdir -p d/sub`)
	l.Until("the folders are on b", func() bool { return b.TrySh(`test -d longdrawer/d/sub`).OK() })
	return a, b
}

func TestWatchersHearOfAPeersChanges(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) { watchAcrossRemounts(l, 1) })
}

// watchAcrossRemounts watches on a new mount, where the watch itself is the only look that the folders have had.
func watchAcrossRemounts(l *lab.Lab, rounds int) {
	a, b := pairWithFolders(l)
	everyKindOfChange(l, a, b)
	for range rounds {
		b.Restart()
		everyKindOfChange(l, a, b)
		b.Kill()
		b.Mount()
		everyKindOfChange(l, a, b)
	}
	if log := a.Run("log"); strings.Contains(log, " b-") {
		l.Errorf("the echoes made events:\n%s", log)
	}
}

func TestAnOrdinaryUsersWatchersHearToo(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b := pairWithFolders(l, lab.AsUser("bob"))
		everyKindOfChange(l, a, b)
	})
}

// A file manager that opens a folder the moment it is announced must hear of what then comes into it.
func TestWatchOnAFolderThatAPeerJustMade(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b := l.Pair()
		root := watch(l, b, "./")
		defer root.stop()
		a.Write("new/unwatched", "")
		root.expect("CREATE,ISDIR ./new")
		inside := watch(l, b, "new/")
		defer inside.stop()
		a.Write("new/f", "text")
		inside.expect("CREATE new/f")
		a.Rename("new", "renamed")
		a.Write("renamed/g", "text")
		inside.expect("CREATE new/g")
		a.Remove("renamed")
		root.expect("DELETE,ISDIR ./renamed")
	})
}

// While a file's creation is echoed the helper is told that it is absent, and while its removal is, that it is there.
func TestEchoesShowOthersNothingFalse(t *testing.T) {
	const files = 60
	lab.Run(t, func(l *lab.Lab) {
		a, b := pairWithFolders(l)
		w := watch(l, b, "d/")
		defer w.stop()
		name := func(i int) string { return fmt.Sprint("d/", i) }
		for _, phase := range []struct {
			change func(string)
			event  string
			exists bool
		}{
			{func(name string) { a.Write(name, "text") }, "CLOSE_WRITE,CLOSE ", true},
			{a.Remove, "DELETE ", false},
		} {
			for i := range files {
				phase.change(name(i))
			}
			var arrived [files]bool
			for !strings.Contains(w.process.Output(), phase.event+name(files-1)+"\n") {
				for i := range files {
					data, err := os.ReadFile(b.Path(name(i)))
					exists := err == nil
					if exists && string(data) != "text" || !exists && !errors.Is(err, os.ErrNotExist) ||
						arrived[i] && exists != phase.exists {
						l.Fatalf("%s read %q, %v; its change had arrived: %v", name(i), data, err, arrived[i])
					}
					arrived[i] = exists == phase.exists
				}
			}
			for i := range files {
				w.expect(phase.event + name(i))
			}
		}
	})
}

func TestAShellFollowsItsFolder(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b := pairWithFolders(l)
		shell := b.Start(`cd longdrawer/d/sub; echo inside; exec sleep infinity`)
		defer shell.Kill()
		l.Until("the shell is in the folder", func() bool { return shell.Output() != "" })
		a.Rename("d/sub", "moved")
		l.Until("its folder has the new name", func() bool {
			cwd, _ := os.Readlink(fmt.Sprintf("/proc/%d/cwd", shell.PID()))
			return cwd == b.Path("moved")
		})
	})
}

// A daemon that dies while it invalidates a name can be left waiting for a program that is waiting for it.
func TestKillWhileBothSidesChangeOneFolder(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) { killWhileInvalidating(l, 2) })
}

func killWhileInvalidating(l *lab.Lab, rounds int) {
	const churn = `cd longdrawer/d; for ((i = 0; ; i++)); do : >"$1$i"; done`
	a, b := pairWithFolders(l)
	for round := range rounds {
		theirs, ours := a.Start(churn, fmt.Sprint("a", round, "-")), b.Start(churn, fmt.Sprint("b", round, "-"))
		b.WaitFile(fmt.Sprint("d/a", round, "-20"), "")
		b.Kill()
		ours.Wait()
		theirs.Kill()
		b.Mount()
	}
	l.Converge(a, b)
}
