// Package state knows the state folder: where it is, what is in it, its format version and its lock.
package state

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"longdrawer/store/durable"
	"longdrawer/store/usertext"
)

// format is the layout that this program writes. It reads that and every earlier one.
const format = 2

var (
	// ErrMissing reports a folder that no mount has set up yet.
	ErrMissing = errors.New("there is no drawer yet")
	// ErrNewer reports a folder written by a later version.
	ErrNewer = errors.New("written by a newer Longdrawer")
)

// Dir is the absolute path of a state folder.
type Dir string

// Find picks the folder named by the flag, else by $LONGDRAWER_STATE, else ~/.longdrawer.
func Find(flag string) (Dir, error) {
	path := flag
	if path == "" {
		path = os.Getenv("LONGDRAWER_STATE")
	}
	if path == "" {
		home, err := os.UserHomeDir()
		if err != nil {
			return "", fmt.Errorf("%w; name the state folder with --state DIR", err)
		}
		path = filepath.Join(home, ".longdrawer")
	}
	path, err := filepath.Abs(path)
	return Dir(path), err
}

// Path names a file in the folder.
func (d Dir) Path(name string) string { return filepath.Join(string(d), name) }

// Socket is where the daemon takes commands.
func (d Dir) Socket() string { return d.Path("control.sock") }

// Config is the optional settings file.
func (d Dir) Config() string { return d.Path("config.yaml") }

// Database is the folder of the database.
func (d Dir) Database() string { return d.Path("badger") }

// SetDatabaseAside is the shell command after which the next mount fills a new database from peers.
func (d Dir) SetDatabaseAside() string {
	return "mv " + usertext.ShellQuote(d.Database()) + " " + usertext.ShellQuote(d.Database()+".damaged")
}

// Log is the daemon's current log file.
func (d Dir) Log() string { return d.Path("daemon.log") }

// Create sets the folder up if it is new, and closes it to other users.
func (d Dir) Create() error {
	if err := os.MkdirAll(string(d), 0o700); err != nil {
		return fmt.Errorf("make the state folder: %w", err)
	}
	if err := d.checkOwner(); err != nil {
		return err
	}
	if err := os.Chmod(string(d), 0o700); err != nil {
		return err
	}
	if err := d.Check(); !errors.Is(err, ErrMissing) {
		return err
	}
	return durable.WriteFile(d.Path("format"), fmt.Appendln(nil, format))
}

// Check reports whether this user, with this version of the program, can open the folder.
func (d Dir) Check() error {
	if err := d.checkOwner(); err != nil {
		return err
	}
	raw, err := os.ReadFile(d.Path("format"))
	if errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%w in %s; make one with: longdrawer mount", ErrMissing, d)
	}
	if err != nil {
		return err
	}
	found, err := strconv.Atoi(strings.TrimSpace(string(raw)))
	if err != nil || found < 1 {
		return fmt.Errorf("%s holds no format number; is %s a Longdrawer state folder?", d.Path("format"), d)
	}
	if found > format {
		return fmt.Errorf("%s was %w (format %d; this one reads up to %d); upgrade longdrawer", d, ErrNewer, found, format)
	}
	return nil
}

// Upgrade marks the folder, which Check has passed, as of this format. That keeps out older programs, which would miss
// what the database's journal holds. It writes in place, so that it works on a full disk.
func (d Dir) Upgrade() error {
	current := fmt.Appendln(nil, format)
	if raw, err := os.ReadFile(d.Path("format")); err != nil || bytes.Equal(raw, current) {
		return err
	}
	f, err := os.OpenFile(d.Path("format"), os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	_, err = f.Write(current)
	return errors.Join(err, f.Truncate(int64(len(current))), f.Sync(), f.Close())
}

// Mounts is where the two filesystems are, or last were.
type Mounts struct {
	Drawer string
	Blobs  string
}

// savedMounts holds bytes, because JSON would alter a path that is not UTF-8.
type savedMounts struct{ Drawer, Blobs []byte }

// LastMounts returns the zero Mounts if none were recorded.
func (d Dir) LastMounts() Mounts {
	var saved savedMounts
	if raw, err := os.ReadFile(d.Path("mounts")); err != nil || json.Unmarshal(raw, &saved) != nil {
		return Mounts{}
	}
	return Mounts{string(saved.Drawer), string(saved.Blobs)}
}

// RecordMounts remembers m for the next mount, and for commands that take paths while unmounted.
func (d Dir) RecordMounts(m Mounts) error {
	if d.LastMounts() == m {
		return nil
	}
	raw, err := json.Marshal(savedMounts{[]byte(m.Drawer), []byte(m.Blobs)})
	if err != nil {
		return err
	}
	return durable.WriteFile(d.Path("mounts"), raw)
}
