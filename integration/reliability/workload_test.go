// Package reliability_test kills daemons, cuts their power, fills their disks and spoils their bytes.
package reliability_test

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"

	"longdrawer/integration/lab"
)

// version is a seed from which a file's bytes follow. Zero is no file.
type version uint64

func (v version) bytes() []byte {
	sizes := []int{40, 900, 4096, 20 << 10, 70 << 10, 300 << 10, 5 << 20}
	return lab.RandomBytes(uint64(v), sizes[int(v)%len(sizes)])
}

// outcome is a state that a file may be found in after a crash.
type outcome struct {
	version
	partial bool // any start of it: the crash came in the middle of writing it in place
}

func (o outcome) allows(data []byte, exists bool) bool {
	if o.version == 0 || !exists {
		return o.version == 0 && !exists
	}
	return bytes.Equal(o.bytes(), data) || o.partial && bytes.HasPrefix(o.bytes(), data)
}

// workload saves and removes files in one folder, and knows what each may be after a crash.
type workload struct {
	dir string
	rng *rand.Rand
	// onlySyncedLasts is for power cuts. Against a kill, whatever close accepted lasts.
	onlySyncedLasts bool
	files           map[string][]outcome
	saves           atomic.Int64
}

func newWorkload(l *lab.Lab, m *lab.Machine, seed uint64, onlySyncedLasts bool) *workload {
	w := &workload{dir: m.Path(m.Name), rng: rand.New(rand.NewPCG(seed, 0)), onlySyncedLasts: onlySyncedLasts}
	w.files = map[string][]outcome{}
	m.Write(m.Name+"/anchor", "keeps the folder from ever being empty")
	l.Must(syncPath(w.dir))
	return w
}

// run works until an operation fails or stop is set.
func (w *workload) run(stop *atomic.Bool) error {
	for !stop.Load() {
		if err := w.step(); err != nil {
			return err
		}
		w.saves.Add(1)
	}
	return nil
}

func (w *workload) step() (err error) {
	name := fmt.Sprint("file", w.rng.IntN(24))
	path, next, sync := filepath.Join(w.dir, name), outcome{version: version(w.rng.Uint32()) + 1}, w.rng.IntN(3) == 0
	if w.files[name] == nil {
		w.files[name] = []outcome{{}}
	}
	switch w.rng.IntN(7) {
	case 0:
		next = outcome{}
		w.files[name] = append(w.files[name], next)
		if err = os.Remove(path); errors.Is(err, fs.ErrNotExist) {
			err = nil
		}
		if err == nil && sync {
			err = syncPath(w.dir)
		}
	case 1, 2, 3:
		w.files[name] = append(w.files[name], outcome{next.version, true})
		err = writeFile(path, next.bytes(), sync)
	default: // with no fsync before the rename, as careless programs do
		w.files[name] = append(w.files[name], next)
		if err = writeFile(path+".new", next.bytes(), false); err == nil {
			err = os.Rename(path+".new", path)
		}
		if err == nil && sync {
			err = syncPath(w.dir)
		}
	}
	if err == nil && (sync || !w.onlySyncedLasts) {
		w.files[name] = []outcome{next}
	}
	return err
}

// verify checks every file against what it may be.
func (w *workload) verify() error {
	for name, allowed := range w.files {
		data, err := os.ReadFile(filepath.Join(w.dir, name))
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		i := slices.IndexFunc(allowed, func(o outcome) bool { return o.allows(data, err == nil) })
		if i < 0 {
			return fmt.Errorf("%s has %d bytes (error: %w), which is none of %v", name, len(data), err, allowed)
		}
		w.files[name] = allowed[i : i+1]
	}
	return nil
}

func writeFile(path string, data []byte, sync bool) error {
	f, err := os.Create(path)
	if err != nil {
		return err
	}
	if _, err = f.Write(data); err == nil && sync {
		err = f.Sync()
	}
	return errors.Join(err, f.Close())
}

func syncPath(path string) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}
