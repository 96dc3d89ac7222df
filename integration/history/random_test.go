package history_test

import (
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"longdrawer/integration/lab"
)

func TestRandomWorkConverges(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) { randomWork(l, 1, 3, 60) })
}

// worker makes random changes, and tracks which contents no one has knowingly replaced or removed.
type worker struct {
	*lab.Lab
	rng   *rand.Rand
	saves int
	owed  map[string]bool
}

// randomWork lets three machines work apart for some rounds. A machine is cut off while it works, so that what the
// worker reads is what it then replaces; between rounds some of them meet.
func randomWork(l *lab.Lab, seed uint64, rounds, steps int) {
	w := &worker{Lab: l, rng: rand.New(rand.NewPCG(seed, 0)), owed: map[string]bool{}}
	machines := l.Fleet("a", "b", "c")
	for range rounds {
		l.Isolate(machines...)
		for _, m := range machines {
			m.Restart() // applies whatever had arrived
		}
		for range steps {
			w.step(machines[w.rng.IntN(len(machines))])
		}
		w.rng.Shuffle(len(machines), func(i, j int) { machines[i], machines[j] = machines[j], machines[i] })
		machines[0].Kill()
		l.Heal()
		l.Isolate(machines[2])
		machines[0].Mount()
		settle(l, machines[:2]...)
	}
	l.Heal()
	settle(l, machines...)

	visible := map[string]bool{}
	for _, line := range contents(l, machines[0], "") {
		_, content, _ := strings.Cut(line, "=")
		visible[content] = true
	}
	for content := range w.owed {
		if !visible[content] {
			l.Errorf("seed %d: %q is lost", seed, content)
		}
	}
	if len(w.owed) == 0 {
		l.Errorf("seed %d left nothing to check", seed)
	}
}

// list returns the files and the folders at or below root.
func (w *worker) list(root string) (files, dirs []string) {
	w.Must(filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() {
			dirs = append(dirs, path)
		} else if err == nil && !strings.HasPrefix(entry.Name(), ".mark-") {
			files = append(files, path)
		}
		return err
	}))
	return files, dirs
}

// forgive notes that whatever is at or below path is about to go.
func (w *worker) forgive(path string) {
	if _, err := os.Lstat(path); err != nil {
		return
	}
	files, _ := w.list(path)
	for _, file := range files {
		data, err := os.ReadFile(file)
		w.Must(err)
		delete(w.owed, string(data))
	}
}

func (w *worker) pick(from []string) string { return from[w.rng.IntN(len(from))] }

func (w *worker) step(m *lab.Machine) {
	files, dirs := w.list(m.Drawer)
	target := filepath.Join(w.pick(dirs), w.pick([]string{"p", "q", "r", "s.txt"}))
	info, err := os.Lstat(target)
	free, isDir := err != nil, err == nil && info.IsDir()
	switch op := w.rng.IntN(12); {
	case op < 2 && free:
		w.Must(os.Mkdir(target, 0o755))
	case op == 2 && len(files) > 0:
		w.remove(w.pick(files))
	case op == 3 && len(dirs) > 4:
		w.remove(w.pick(dirs[1:]))
	case op == 4 && len(files) > 0:
		w.Must(os.Chmod(w.pick(files), 0o600|os.FileMode(w.rng.IntN(0o100))))
	case op == 5 && len(files) > 0 && !isDir:
		if from := w.pick(files); from != target {
			w.forgive(target)
			w.Must(os.Rename(from, target))
		}
	case op < 8 && len(dirs) > 1 && free:
		if from := w.pick(dirs[1:]); !strings.HasPrefix(target, from+"/") {
			w.Must(os.Rename(from, target))
		}
	case op == 8 && len(files) > 0:
		w.save(w.pick(files))
	case !isDir:
		w.save(target)
	}
}

func (w *worker) remove(path string) {
	w.forgive(path)
	w.Must(os.RemoveAll(path))
}

func (w *worker) save(path string) {
	w.forgive(path)
	w.saves++
	content := fmt.Sprint("save ", w.saves)
	w.owed[content] = true
	if w.rng.IntN(2) == 0 {
		w.Must(os.WriteFile(path, []byte(content), 0o644))
		return
	}
	temp := filepath.Join(filepath.Dir(path), "new")
	w.Must(os.WriteFile(temp, []byte(content), 0o644))
	w.Must(os.Rename(temp, path))
}
