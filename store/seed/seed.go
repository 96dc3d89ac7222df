// Package seed turns files dropped into a folder, each with a manifest beside it, into blobs.
package seed

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"longdrawer/store/bell"
	"longdrawer/store/id"
	"longdrawer/store/usertext"
)

const (
	suffix = ".swarm"
	// doneDir is where files go once they are blobs.
	doneDir = "done"

	// A file is taken when it and its manifest have not changed between two looks.
	lookEvery = time.Second
	// retryEvery is how often a failure that no edit caused, such as a full disk, is tried again.
	retryEvery = time.Minute
)

// errBusy reports a file that is still being written.
var errBusy = errors.New("still being written")

// Options are the parts that a Folder works with.
type Options struct {
	Dir string
	// Add makes a blob of the bytes, durably. It must fail if reading them does.
	Add         func(ctx context.Context, r io.Reader, info fs.FileInfo, m Manifest) (id.Hash, error)
	ParseRetain func(string) (time.Duration, error)
	Log         *slog.Logger
}

// Folder watches the seed folder.
type Folder struct {
	o Options

	mu    sync.Mutex
	drops map[string]drop // by the manifest's name
}

// drop is a file and its manifest as last seen.
type drop struct {
	stamps  [2]stamp
	problem error
	triedAt time.Time
}

// stamp changes when a file does. It is zero for a file that is missing.
type stamp struct {
	size, modified, changed int64
}

// New returns the watcher of a folder, which Run makes if need be.
func New(o Options) *Folder { return &Folder{o: o} }

// Problems says what keeps each manifest from being taken.
func (f *Folder) Problems() (problems []error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, name := range slices.Sorted(maps.Keys(f.drops)) {
		if err := f.drops[name].problem; err != nil {
			problems = append(problems, err)
		}
	}
	return problems
}

// Run takes what is dropped until ctx ends.
func (f *Folder) Run(ctx context.Context) error {
	for {
		f.look(ctx)
		if !bell.Pause(ctx, lookEvery) {
			return nil
		}
	}
}

func (f *Folder) look(ctx context.Context) {
	entries, err := os.ReadDir(f.o.Dir)
	if errors.Is(err, fs.ErrNotExist) {
		_ = os.Mkdir(f.o.Dir, 0o700) // tried again at the next look
	}
	drops := map[string]drop{}
	for _, entry := range entries {
		// Editors and copy tools make hidden files of their own.
		if name := entry.Name(); strings.HasSuffix(name, suffix) && !strings.HasPrefix(name, ".") {
			drops[name] = f.consider(ctx, name)
		}
	}
	f.mu.Lock()
	f.drops = drops
	f.mu.Unlock()
}

func (f *Folder) consider(ctx context.Context, manifest string) drop {
	path := filepath.Join(f.o.Dir, manifest)
	now := drop{stamps: [2]stamp{stampOf(path), stampOf(strings.TrimSuffix(path, suffix))}}
	before, seen := f.drops[manifest]
	if !seen || before.stamps != now.stamps {
		return now
	}
	if time.Since(before.triedAt) < retryEvery {
		return before
	}
	if err := f.take(ctx, path, now.stamps[1]); err != nil && !errors.Is(err, errBusy) {
		now.problem, now.triedAt = err, time.Now()
	}
	return now
}

func (f *Folder) take(ctx context.Context, manifestPath string, seen stamp) error {
	m, err := f.readManifest(manifestPath)
	if err != nil {
		return err
	}
	path := strings.TrimSuffix(manifestPath, suffix)
	file, info, err := openFinished(path)
	if errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%s: there is no %s beside it", filepath.Base(manifestPath), filepath.Base(path))
	} else if err != nil {
		return err
	}
	defer file.Close()
	h, err := f.o.Add(ctx, io.MultiReader(file, unchanged{path, seen}), info, m)
	if err != nil {
		return fmt.Errorf("%s: %w", filepath.Base(path), err)
	}
	f.o.Log.Info("seeded a blob", "name", m.Name, "sha256", h.String())
	// The manifest goes first: a file without one is never taken again.
	done := filepath.Join(f.o.Dir, doneDir, h.Short())
	return errors.Join(os.MkdirAll(done, 0o700),
		os.Rename(manifestPath, filepath.Join(done, filepath.Base(manifestPath))),
		os.Rename(path, filepath.Join(done, filepath.Base(path))))
}

func (f *Folder) readManifest(path string) (Manifest, error) {
	file, _, err := openFinished(path)
	if err != nil {
		return Manifest{}, err
	}
	defer file.Close()
	raw, err := io.ReadAll(io.LimitReader(file, usertext.MaxSize+1))
	if err != nil {
		return Manifest{}, err
	}
	return parseManifest(filepath.Base(path), raw, f.o.ParseRetain)
}

// unchanged is an empty reader that fails if the file has been touched.
type unchanged struct {
	path string
	seen stamp
}

func (u unchanged) Read([]byte) (int, error) {
	if stampOf(u.path) != u.seen {
		return 0, errBusy
	}
	return 0, io.EOF
}
