package lab

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"syscall"
)

// These helpers act as root, whom FUSE keeps out of an ordinary user's mount.
// On a machine made with AsUser or AddUser, use Sh.

// Path is the full path of a name in the drawer.
func (m *Machine) Path(name string) string { return filepath.Join(m.Drawer, name) }

// Write saves a file in the drawer, in place, making its folders.
func (m *Machine) Write(name, content string) {
	m.lab.Helper()
	m.lab.Must(os.MkdirAll(filepath.Dir(m.Path(name)), 0o755))
	m.lab.Must(os.WriteFile(m.Path(name), []byte(content), 0o644))
}

// Read returns the content of a file in the drawer.
func (m *Machine) Read(name string) string {
	m.lab.Helper()
	content, err := os.ReadFile(m.Path(name))
	m.lab.Must(err)
	return string(content)
}

// Remove removes a file or a whole folder from the drawer.
func (m *Machine) Remove(name string) {
	m.lab.Helper()
	if !m.Exists(name) {
		m.lab.Fatalf("%s has no %s to remove", m.Name, name)
	}
	m.lab.Must(os.RemoveAll(m.Path(name)))
}

// Rename renames within the drawer.
func (m *Machine) Rename(from, to string) {
	m.lab.Helper()
	m.lab.Must(os.Rename(m.Path(from), m.Path(to)))
}

// Exists reports whether the drawer has that name.
func (m *Machine) Exists(name string) bool {
	m.lab.Helper()
	_, err := os.Lstat(m.Path(name))
	if !errors.Is(err, fs.ErrNotExist) {
		m.lab.Must(err)
	}
	return err == nil
}

// List returns the sorted names in a folder of the drawer.
func (m *Machine) List(dir string) []string {
	m.lab.Helper()
	entries, err := os.ReadDir(m.Path(dir))
	m.lab.Must(err)
	names := make([]string, len(entries))
	for i, e := range entries {
		names[i] = e.Name()
	}
	return names
}

// WaitFile waits until a file in the drawer has that content.
func (m *Machine) WaitFile(name, want string) {
	m.lab.Helper()
	m.lab.Eventually(name+" on "+m.Name, func() error {
		got, err := os.ReadFile(m.Path(name))
		if err == nil && string(got) != want {
			return fmt.Errorf("it holds %.80q (%d bytes), want %.80q (%d bytes)", got, len(got), want, len(want))
		}
		return err
	})
}

// WaitGone waits until the drawer lacks that name.
func (m *Machine) WaitGone(name string) {
	m.lab.Helper()
	m.lab.Until(name+" to go from "+m.Name, func() bool {
		_, err := os.Lstat(m.Path(name))
		return errors.Is(err, fs.ErrNotExist)
	})
}

// Random is an endless stream of incompressible bytes, the same for the same seed.
func Random(seed uint64) io.Reader {
	var key [32]byte
	binary.LittleEndian.PutUint64(key[:], seed)
	return rand.NewChaCha8(key)
}

// RandomBytes returns the start of Random(seed).
func RandomBytes(seed uint64, size int) []byte {
	data := make([]byte, size)
	_, _ = Random(seed).Read(data) // it never fails or falls short
	return data
}

// WriteRandom writes the start of Random(seed) at path, and returns its SHA-256.
func (l *Lab) WriteRandom(path string, seed uint64, size int64) string {
	l.Helper()
	file, err := os.Create(path)
	l.Must(err)
	sum := sha256.New()
	_, err = io.CopyBuffer(io.MultiWriter(file, sum), io.LimitReader(Random(seed), size), make([]byte, 1<<20))
	l.Must(errors.Join(err, file.Close()))
	return hex.EncodeToString(sum.Sum(nil))
}

// SHA256 returns what sha256sum prints for a file.
func SHA256(path string) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	sum := sha256.New()
	if _, err := io.Copy(sum, file); err != nil {
		return "", err
	}
	return hex.EncodeToString(sum.Sum(nil)), nil
}

// WantSum fails unless the file has that SHA-256.
func (l *Lab) WantSum(path, want string) {
	l.Helper()
	got, err := SHA256(path)
	if l.Must(err); got != want {
		l.Fatalf("%s has SHA-256 %s, want %s", path, got, want)
	}
}

// Exists reports whether a path leads anywhere.
func Exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

// DiskUsed is what du reports, in bytes. Files may come and go meanwhile.
func DiskUsed(dir string) (size int64) {
	_ = filepath.WalkDir(dir, func(path string, _ fs.DirEntry, _ error) error {
		var st syscall.Stat_t
		if syscall.Lstat(path, &st) == nil {
			size += st.Blocks * 512
		}
		return nil
	})
	return size
}
