package programs_test

import (
	"bytes"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/hanwen/go-fuse/v2/posixtest"
	"golang.org/x/sys/unix"

	"longdrawer/integration/lab"
)

var notApplicable = map[string]string{
	"FcntlFlockLocksFile": "it wants a process to conflict with its own lock, which no local disk does",
	"Tmpfile":             "O_TMPFILE is refused, and programs then use a named file",
}

// slowPosixTest takes longer than all the others together, so it is among the desktop tests.
const slowPosixTest = "OpenSymlinkRace"

func TestPosix(t *testing.T) {
	names := slices.DeleteFunc(slices.Sorted(maps.Keys(posixtest.All)), func(name string) bool {
		return notApplicable[name] != "" || name == slowPosixTest
	})
	lab.Run(t, func(l *lab.Lab) { runPosixTests(l, names...) })
}

func runPosixTests(l *lab.Lab, names ...string) {
	a, b := l.Pair()
	for _, name := range names {
		l.Must(os.Mkdir(a.Path(name), 0o755))
		l.Run(name, func(t *testing.T) {
			t.Cleanup(func() { expect(l, name+" was skipped", t.Skipped(), false) })
			posixtest.All[name](t, a.Path(name))
		})
	}
	l.Converge(a, b)
}

func TestRandomWritesMatchAPlainDisk(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) { randomWrites(l, 3, 200) })
}

// randomWrites does the same random things to a file in the drawer and to one on a disk, for each seed.
func randomWrites(l *lab.Lab, seeds uint64, steps int) {
	a, b := l.Pair()
	for seed := range seeds {
		name := fmt.Sprint("seed", seed)
		span := []int{20 << 10, 700 << 10, 3 << 20}[seed%3]
		paths := [2]string{filepath.Join(l.Dir, name), a.Path(name)}
		files := [2]*subject{openSubject(l, paths[0]), openSubject(l, paths[1])}
		for step := range steps {
			var seen [2][]byte
			for i, f := range files {
				seen[i] = f.act(rand.New(rand.NewPCG(seed, uint64(step))), span)
			}
			if !bytes.Equal(seen[0], seen[1]) {
				l.Fatalf("seed %d, step %d: the drawer differs from the disk", seed, step)
			}
		}
		files[0].close()
		files[1].close()
		want, err := os.ReadFile(paths[0])
		l.Must(err)
		if a.Read(name) != string(want) {
			l.Fatalf("seed %d: the closed file differs from the disk", seed)
		}
		b.WaitFile(name, string(want))
	}
}

// subject is a file with two handles. In the drawer, the one that only writes bypasses the page cache.
type subject struct {
	*lab.Lab
	writer, both *os.File
}

func openSubject(l *lab.Lab, path string) *subject {
	s := &subject{Lab: l}
	s.open(path, 0)
	return s
}

func (s *subject) open(path string, flags int) {
	var err error
	s.writer, err = os.OpenFile(path, os.O_WRONLY|os.O_CREATE|flags, 0o644)
	s.Must(err)
	s.both, err = os.OpenFile(path, os.O_RDWR, 0)
	s.Must(err)
}

func (s *subject) close() {
	s.Must(s.writer.Close())
	s.Must(s.both.Close())
}

// act does one thing, and returns what a program can then see of the file's size and of a part of it.
func (s *subject) act(r *rand.Rand, span int) []byte {
	off, data := int64(r.IntN(span)), lab.RandomBytes(r.Uint64(), 1+r.IntN(span>>r.IntN(10)))
	fd := int(s.both.Fd())
	var err error
	switch r.IntN(16) {
	case 0, 1, 2:
		_, err = s.both.WriteAt(data, off)
	case 3, 4, 5:
		_, err = s.writer.WriteAt(data, off)
	case 6, 7:
		s.writeMapped(data, off)
	case 8:
		err = s.both.Truncate(off)
	case 9:
		err = os.Truncate(s.both.Name(), off)
	case 10:
		err = unix.Fallocate(fd, unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, off, int64(len(data)))
	case 11:
		err = unix.Fallocate(fd, 0, off, int64(len(data)))
	case 12:
		err = s.both.Sync()
	case 13:
		s.close()
		s.open(s.both.Name(), []int{0, 0, os.O_TRUNC}[r.IntN(3)])
	default:
		err = unix.Fadvise(fd, 0, 0, unix.FADV_DONTNEED)
	}
	s.Must(err)
	part := make([]byte, r.IntN(span))
	n, err := unix.Pread(int(s.both.Fd()), part, int64(r.IntN(span)))
	s.Must(err)
	return fmt.Append(part[:n], s.size())
}

func (s *subject) size() int64 {
	info, err := s.both.Stat()
	s.Must(err)
	return info.Size()
}

func (s *subject) writeMapped(data []byte, off int64) {
	if size := s.size(); off < size {
		mapped, err := unix.Mmap(int(s.both.Fd()), 0, int(size), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
		s.Must(err)
		copy(mapped[off:], data)
		s.Must(unix.Munmap(mapped))
	}
}

func TestWritesToAMappingAfterClose(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b := l.Pair()
		a.Write("f", "before")
		f, err := os.OpenFile(a.Path("f"), os.O_RDWR, 0)
		l.Must(err)
		mapped, err := unix.Mmap(int(f.Fd()), 0, 6, unix.PROT_WRITE, unix.MAP_SHARED)
		l.Must(err)
		l.Must(f.Close())
		copy(mapped, "mapped")
		l.Must(unix.Munmap(mapped))
		b.WaitFile("f", "mapped")
	})
}

func TestListingWhileRemoving(t *testing.T) {
	const files = 700 // several requests' worth
	lab.Run(t, func(l *lab.Lab) {
		a := l.Machine("a").Mount()
		inDrawer(l, a, `mkdir d; cd d; seq "$1" | xargs touch`, fmt.Sprint(files))
		dir, err := os.Open(a.Path("d"))
		l.Must(err)
		defer dir.Close()
		for range files {
			names, err := dir.Readdirnames(1)
			l.Must(err)
			l.Must(os.Remove(a.Path("d/" + names[0])))
		}
		a.Write("d/late", "")
		_, err = dir.Seek(0, 0)
		l.Must(err)
		names, err := dir.Readdirnames(-1)
		l.Must(err)
		expect(l, "after a rewind", fmt.Sprint(names), "[late]")
	})
}
