package mount

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// maxSymlinks is the kernel's limit for one path.
const maxSymlinks = 40

// Entry is one of our mounts, as the mount table shows it.
type Entry struct {
	Dir    string // absolute, with no symlinks
	Source string
	id     string
	device string // major:minor
}

// Find returns the mount on dir, dead or alive, or ErrNotMounted. It sends the mount no request.
func Find(dir string) (Entry, error) {
	path, err := resolve(dir)
	if err != nil {
		return Entry{}, fmt.Errorf("%s is %w: %w", dir, ErrNotMounted, err)
	}
	entries, err := List()
	if err != nil {
		return Entry{}, err
	}
	for _, entry := range slices.Backward(entries) {
		if entry.Dir == path {
			return entry, nil
		}
	}
	return Entry{}, fmt.Errorf("%s is %w", dir, ErrNotMounted)
}

// List returns every Longdrawer mount that this process can see, oldest first.
func List() ([]Entry, error) { return list(Type) }

// UnderAutomount reports whether automount(8) keeps dir, by a direct map or an indirect one. It mounts nothing.
func UnderAutomount(dir string) bool {
	maps, _ := list("autofs")
	return slices.ContainsFunc(maps, func(e Entry) bool {
		return (e.Dir == dir || e.Dir == filepath.Dir(dir)) && e.Source != "systemd-1"
	})
}

func list(fsType string) ([]Entry, error) {
	table, err := os.ReadFile("/proc/self/mountinfo")
	if err != nil {
		return nil, fmt.Errorf("read the mount table: %w", err)
	}
	return parseTable(string(table), fsType), nil
}

var unescape = strings.NewReplacer(`\040`, " ", `\011`, "\t", `\012`, "\n", `\134`, `\`, `\043`, "#")

func parseTable(table, fsType string) (entries []Entry) {
	for line := range strings.Lines(table) {
		before, after, _ := strings.Cut(line, " - ")
		place, kind := strings.Split(before, " "), strings.Split(after, " ")
		if len(place) >= 5 && len(kind) >= 2 && kind[0] == fsType {
			entries = append(entries, Entry{
				Dir: unescape.Replace(place[4]), Source: unescape.Replace(kind[1]), id: place[0], device: place[2],
			})
		}
	}
	return entries
}

// resolve is filepath.EvalSymlinks without a stat of the last element, which a dead mount would fail.
func resolve(dir string) (string, error) {
	path, err := filepath.Abs(dir)
	if err != nil {
		return "", err
	}
	for range maxSymlinks {
		parent, err := filepath.EvalSymlinks(filepath.Dir(path))
		if err != nil {
			return "", err
		}
		path = filepath.Join(parent, filepath.Base(path))
		target, _ := os.Readlink(path)
		if target == "" {
			return path, nil
		}
		if path = filepath.Clean(target); !filepath.IsAbs(path) {
			path = filepath.Join(parent, path)
		}
	}
	return "", fmt.Errorf("%s: %w", dir, unix.ELOOP)
}

// Dead reports whether the daemon that served the mount has gone. Never ask about a mount of this process.
func (e Entry) Dead() bool {
	var st unix.Statfs_t
	err := unix.Statfs(e.Dir, &st) // unlike stat, never answered from the kernel's cache
	return errors.Is(err, unix.ENOTCONN) || errors.Is(err, unix.ECONNABORTED)
}

// Abort fails every request that waits on the mount on dir, and all later ones, as the death of its daemon should.
func Abort(dir string) error {
	entry, err := Find(dir)
	if err != nil || entry.abort() {
		return err
	}
	return detach(entry.Dir, true)
}

// abort cuts the connection through fusectl, which not every system mounts.
func (e Entry) abort() bool {
	_, minor, _ := strings.Cut(e.device, ":")
	return writeSetting("/sys/fs/fuse/connections/"+minor+"/abort", "1")
}

// widenReadAhead lets one request carry as much as the daemon takes. Only root may; others keep 128 KiB.
func (e Entry) widenReadAhead() {
	writeSetting("/sys/class/bdi/"+e.device+"/read_ahead_kb", strconv.Itoa(maxTransfer>>10))
}

func writeSetting(path, value string) bool {
	f, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return false
	}
	_, err = f.WriteString(value)
	return errors.Join(err, f.Close()) == nil
}
