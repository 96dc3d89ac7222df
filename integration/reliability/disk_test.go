package reliability_test

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"longdrawer/integration/lab"
)

const smallDisk = 192 << 20

// fill takes every free block of a machine's disk, as another program might, and returns the file that has them.
func fill(l *lab.Lab, m *lab.Machine) string {
	filler := filepath.Join(m.State, "filler")
	f, err := os.OpenFile(filler, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	l.Must(err)
	defer f.Close()
	info, err := f.Stat()
	l.Must(err)
	for off, step := info.Size(), int64(16<<20); step >= 4096; {
		if err := syscall.Fallocate(int(f.Fd()), 0, off, step); errors.Is(err, syscall.ENOSPC) {
			step /= 2
		} else {
			l.Must(err)
			off += step
		}
	}
	return filler
}

func wantNoSpace(l *lab.Lab, err error) {
	l.Helper()
	if !errors.Is(err, syscall.ENOSPC) {
		l.Fatalf("want ENOSPC, got %v", err)
	}
}

func TestFillingTheDrawerGivesENOSPCAndRemovingMakesRoom(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a := l.Machine("a").UseDisk(smallDisk).Mount()
		pid, files := a.PID(), 0
		var err error
		for ; err == nil; files++ {
			err = writeFile(a.Path(fmt.Sprint(files)), lab.RandomBytes(uint64(files), 16<<20), false)
		}
		wantNoSpace(l, err)
		for i := range files - 1 {
			if a.Read(fmt.Sprint(i)) != string(lab.RandomBytes(uint64(i), 16<<20)) {
				l.Fatalf("file %d was accepted, and is not whole", i)
			}
		}
		if files < 4 || warning(a, "low-disk") == "" {
			l.Fatalf("%d files fitted; status says %q", files-1, a.Run("status"))
		}
		a.Remove("0")
		a.Remove("1")
		l.WantSum(a.Path("next"), l.WriteRandom(a.Path("next"), 100, 16<<20))
		if a.PID() != pid {
			l.Fatal("the daemon died")
		}
	})
}

func TestAnotherProgramFillsTheDisk(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a := l.Machine("a").UseDisk(smallDisk)
		crashLog := filepath.Join(a.Home, "crash.log") // on the full disk, a crash would leave no trace
		l.Must(os.Symlink(crashLog, filepath.Join(a.State, "crash.log")))
		a.Mount()
		sum := l.WriteRandom(a.Path("kept"), 1, 3<<20)
		a.Write("edited", "before")
		a.Write("unwanted", "bytes")
		a.Write("also unwanted", "bytes")

		a.Unmount()
		filler := fill(l, a)
		a.Mount()
		l.WantSum(a.Path("kept"), sum)
		a.Remove("unwanted")
		l.Must(os.Remove(filler))
		l.Must(syncPath(a.State))
		a.Write("edited", "between")

		pid := a.PID()
		fill(l, a)
		wantNoSpace(l, writeFile(a.Path("large"), lab.RandomBytes(2, 8<<20), false))
		wantNoSpace(l, writeFile(a.Path("small"), []byte("x"), false))
		a.Remove("also unwanted")
		// Attributes take no room but the database's, so this spends its ballast and then drives it to the end of its log.
		var err error
		for i := 0; err == nil; i++ {
			err = syscall.Setxattr(a.Path("edited"), "user.note", lab.RandomBytes(uint64(i), 30<<10), 0)
		}
		wantNoSpace(l, err)
		l.WantSum(a.Path("kept"), sum)
		if warning(a, "low-disk") == "" || a.PID() != pid {
			l.Fatalf("the daemon died, or says nothing: %s", a.Run("status"))
		}

		l.Must(os.Remove(filler))
		l.Must(syncPath(a.State))
		a.Write("edited", "after")
		a.Restart()
		a.Run("check")
		if a.Read("edited") != "after" || a.Exists("unwanted") || a.Exists("also unwanted") {
			l.Fatal("a change was lost")
		}
	})
}

func TestAnotherProgramKeepsFillingTheDisk(t *testing.T) { diskHog(t, 2) }

// diskHog has a program write until the disk is full, that many times, while small files keep the database busy.
func diskHog(t *testing.T, rounds int) {
	lab.Run(t, func(l *lab.Lab) {
		l.Timeout(20 * time.Minute)
		a := l.Machine("a").Configure(noHistory).UseDisk(smallDisk).Mount()
		pid, accepted, saves, refusals := a.PID(), map[string]uint64{}, uint64(0), 0
		content := func(seed uint64) []byte { return lab.RandomBytes(seed, 30<<10) }
		for round := range rounds {
			hog := a.Start(`sleep 0.$2
				for _ in $(seq 10); do cat /dev/zero >>"$1"/hog || sleep 0.05; done
				rm "$1"/hog; sync "$1"`, a.State, fmt.Sprint(round%10))
			for !hog.Done() {
				saves++
				name := fmt.Sprint(saves % 200)
				delete(accepted, name)
				if err := writeFile(a.Path(name), content(saves), false); err == nil {
					accepted[name] = saves
				} else {
					wantNoSpace(l, err)
					refusals++
				}
			}
			l.Must(hog.Wait().Err())
			a.Run("gc")
		}
		if a.PID() != pid {
			l.Fatal("the daemon died")
		}
		a.Restart()
		for name, seed := range accepted {
			if a.Read(name) != string(content(seed)) {
				l.Fatalf("%s was accepted, and is not whole", name)
			}
		}
		a.Run("check")
		l.Logf("%d fillings, %d saves, %d of them refused", rounds, saves, refusals)
	})
}

func TestReplicationPausesAtMinFreeAndResumes(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a := l.Machine("a").Mount()
		b := l.Machine("b").UseDisk(smallDisk).Configure("min_free: 40MiB").Mount().Join(a)
		filler := fill(l, b)
		info, err := os.Stat(filler)
		l.Must(err)
		l.Must(os.Truncate(filler, info.Size()-60<<20))
		l.Until("b to say that it has paused", func() bool { return warning(b, "low-disk") != "" })

		sum := l.WriteRandom(a.Path("video"), 1, 12<<20)
		b.Write("mine", "local writes go on")
		a.WaitFile("mine", "local writes go on")
		if b.Try("wait", "--timeout", "1s").OK() || lab.DiskUsed(filepath.Join(b.State, "packs")) > 4<<20 {
			l.Fatal("b went on fetching")
		}

		l.Must(os.Remove(filler))
		l.Until("b to have the file", func() bool { return lab.DiskUsed(filepath.Join(b.State, "packs")) >= 11<<20 })
		b.Run("wait")
		a.Unmount()
		l.WantSum(b.Path("video"), sum)
		if text := warning(b, "low-disk"); text != "" {
			l.Fatal(text)
		}
	})
}
