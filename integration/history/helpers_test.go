// Package history_test shows on real mounts that nothing saved is lost: conflicts, history, clocks, clones and wipes.
package history_test

import (
	"crypto/rand"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"longdrawer/cmd/longdrawer/status"
	"longdrawer/integration/lab"
	"longdrawer/store/history"
)

func logOf(m *lab.Machine, path string) (changes []history.Change) {
	m.JSON(&changes, "log", path, "--limit", "0")
	return changes
}

// create makes a new file, and waits until it is an event. That follows the kernel's release, a moment after close.
func create(l *lab.Lab, m *lab.Machine, name, content string) {
	l.Helper()
	m.Write(name, content)
	l.Eventually(name+" is in the log", func() error { return m.Try("log", name).Err() })
}

func trashOf(m *lab.Machine) (paths []string) {
	var list []history.Trashed
	m.JSON(&list, "trash")
	for _, t := range list {
		paths = append(paths, t.Path)
	}
	slices.Sort(paths)
	return paths
}

// waitWarning waits until status warns of that kind, and returns the warning with its remedy.
func waitWarning(l *lab.Lab, m *lab.Machine, kind string) (text string) {
	l.Helper()
	l.Eventually(m.Name+" warns of "+kind, func() error {
		warnings := m.Status().Warnings
		for _, w := range warnings {
			if w.Kind == kind {
				text = w.Text + " " + w.Remedy
				return nil
			}
		}
		return fmt.Errorf("warnings: %v", warnings)
	})
	return text
}

func warns(m *lab.Machine, kind string) bool {
	return slices.ContainsFunc(m.Status().Warnings, func(w status.Warning) bool { return w.Kind == kind })
}

// settle waits until each machine has all that the others have written. Equal drawers alone could be a passing state.
func settle(l *lab.Lab, machines ...*lab.Machine) {
	l.Helper()
	for _, writer := range machines {
		writer.Run("trash") // sends the removals that it holds back; unlike wait, it does not look for absent machines
		mark := rand.Text()
		writer.Write(".mark-"+writer.Name, mark)
		for _, reader := range machines {
			reader.WaitFile(".mark-"+writer.Name, mark)
		}
	}
	l.Converge(machines...)
}

// contents describes a folder of the drawer as sorted "path=content" and "path/" lines.
func contents(l *lab.Lab, m *lab.Machine, dir string) (lines []string) {
	l.Helper()
	root := m.Path(dir)
	l.Must(filepath.WalkDir(root, func(path string, entry os.DirEntry, err error) error {
		name := strings.TrimPrefix(path, root+"/")
		switch {
		case err != nil || path == root || strings.HasPrefix(name, ".mark-"):
		case entry.IsDir():
			lines = append(lines, name+"/")
		default:
			var data []byte
			data, err = os.ReadFile(path)
			lines = append(lines, name+"="+string(data))
		}
		return err
	}))
	slices.Sort(lines)
	return lines
}

func expectContents(l *lab.Lab, m *lab.Machine, dir string, want ...string) {
	l.Helper()
	slices.Sort(want)
	if got := contents(l, m, dir); !slices.Equal(got, want) {
		l.Errorf("%s on %s holds %q, want %q", dir, m.Name, got, want)
	}
}
