// Package basics_test covers the main job: mounting, pairing, and a drawer that syncs.
package basics_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"longdrawer/integration/lab"
)

// copyGoSource copies a folder of the Go distribution into a's drawer, and
// waits for it to be the same on b.
func copyGoSource(l *lab.Lab, folder string) {
	a, b := l.Pair()
	source := filepath.Join(a.Sh(`go env GOROOT`), folder)
	if warnings := a.Sh(`cp -aH "$1" longdrawer/copy 2>&1`, source); warnings != "" {
		l.Errorf("cp warned: %s", warnings)
	}
	a.Run("wait", "--timeout", "4m")
	l.Must(lab.SameTrees(source+"/", a.Path("copy"), b.Path("copy")))
}

func TestTreeArrivesWithModesAndTimes(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) { copyGoSource(l, "src/go") })
}

func TestEveryKindOfChangeTravels(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b := l.Pair()
		l.WriteRandom(filepath.Join(l.Dir, "random"), 1, 3<<20)
		plain := filepath.Join(l.Dir, "plain")
		l.Must(os.Mkdir(plain, 0o755))
		// Machines take turns, each reading everything between steps, so a
		// kernel cache that a peer's change failed to invalidate would show.
		for i, step := range []string{
			`mkdir -p d/e empty; echo one >d/f; echo dot >.hidden; : >blank; ln -s d/f link; ln -s /nowhere dangling`,
			`echo two >d/f; echo more >>.hidden`,
			`cp "$2" big; printf x >$'odd \xff\n name'; printf x >"$(printf %0255d 0)"`,
			`printf patch | dd of=big bs=1 seek=1500000 conv=notrunc status=none`,
			`truncate -s 1000000 big; truncate -s 2M d/f`,
			`chmod 751 big; chmod 700 d/e; setfattr -n user.tag -v red big`,
			`mv d renamed; mv big renamed/e/; ln -sfn renamed/f link`,
			`echo new >next; mv next renamed/f; setfattr -x user.tag renamed/e/big`,
			`rm .hidden dangling; rmdir empty; mkdir .hidden`,
			`rm -r renamed; echo file >renamed`,
		} {
			m := []*lab.Machine{a, b}[i%2]
			for _, dir := range []string{plain, m.Drawer} {
				m.Sh(`cd "$1"; `+step+`; find . -type f -newermt @2000 -exec touch -d @1000."$3" {} +`,
					dir, filepath.Join(l.Dir, "random"), fmt.Sprint(123456780+i))
			}
			l.Eventually("both drawers to follow "+step, func() error { return lab.SameTrees(plain, a.Drawer, b.Drawer) })
		}
	})
}

func TestMappedWritesTravel(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b := l.Pair()
		a.Write("mapped", strings.Repeat("-", 8192))
		file, err := os.OpenFile(a.Path("mapped"), os.O_RDWR, 0)
		l.Must(err)
		memory, err := unix.Mmap(int(file.Fd()), 0, 8192, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
		l.Must(err)
		l.Must(file.Close())
		copy(memory[4094:], "late")
		l.Must(unix.Munmap(memory))
		b.WaitFile("mapped", strings.Repeat("-", 4094)+"late"+strings.Repeat("-", 4094))
	})
}

func TestPeersNeverSeeHalfASave(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b := l.Pair()
		version := func(n int) string { return strings.Repeat(string(rune('a'+n)), 300_000) }
		a.Write("f", version(0))
		b.WaitFile("f", version(0))
		for n := 1; n < 6; n++ {
			a.Write("f", version(n))
			l.Until("the next version", func() bool {
				got := b.Read("f")
				if got != version(n-1) && got != version(n) {
					l.Fatalf("read %d bytes that are neither the old version nor the new", len(got))
				}
				return got == version(n)
			})
		}
	})
}

func TestOpenHandleKeepsItsVersion(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b := l.Pair()
		a.Write("f", "old")
		b.WaitFile("f", "old")
		held, err := os.Open(b.Path("f"))
		l.Must(err)
		defer held.Close()
		a.Write("f", "newer")
		b.WaitFile("f", "newer")
		got := make([]byte, 16)
		n, err := held.Read(got)
		if string(got[:n]) != "old" {
			l.Fatalf("the open handle read %q, %v", got[:n], err)
		}
	})
}

func TestChangesAreRelayed(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b, c := l.Trio()
		l.Cut(a, c)
		a.Write("small", "through b")
		l.WriteRandom(a.Path("large"), 1, 4<<20)
		c.Write("reply", "back through b")
		c.WaitFile("small", "through b")
		l.Converge(a, b, c)
	})
}

func TestDormantMachineCatchesUp(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b, c := l.Trio()
		a.Write("doomed", "x")
		c.WaitFile("doomed", "x")
		c.Unmount()
		a.Remove("doomed")
		a.Write("news/today", "while c was away")
		b.WaitFile("news/today", "while c was away")
		b.WaitGone("doomed")
		a.Unmount()
		c.Mount()
		c.WaitFile("news/today", "while c was away")
		c.WaitGone("doomed")
	})
}

func TestMachinesWorkApartAndMeetAgain(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b := l.Pair()
		l.Cut(a, b)
		a.Write("from-a", "1")
		b.Write("from-b", "2")
		if a.Try("wait", "--timeout", "300ms").OK() {
			l.Fatal("wait succeeded with the only peer out of reach")
		}
		l.Heal()
		a.Run("wait", "--timeout", "90s")
		if got := b.Read("from-a"); got != "1" {
			l.Fatalf("after wait, b holds %q", got)
		}
		a.WaitFile("from-b", "2")
	})
}

func TestMulticastReunitesMachinesThatBothMoved(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b := l.Pair()
		for i, m := range []*lab.Machine{a, b} {
			m.Unmount()
			m.ChangeAddress(100 + i)
		}
		a.Mount().Write("f", "found you")
		b.Mount().WaitFile("f", "found you")
	})
}

func TestConfiguredPeerIsFoundAcrossSubnets(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a := l.Machine("a").Mount()
		b := l.Machine("b", lab.OnSubnet(2)).Mount().Join(a)
		for _, m := range []*lab.Machine{a, b} {
			m.Unmount()
			m.ChangeAddress(100)
		}
		a.Mount().Write("f", "routed")
		b.Configure("cross_subnet_peers: ["+a.IP()+"]").Mount().WaitFile("f", "routed")
	})
}

func TestJoiningKeepsWhatBothHad(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b := l.Machine("a").Mount(), l.Machine("b").Mount()
		a.Write("docs/a", "a's")
		b.Write("docs/b", "b's")
		b.Unmount()
		b.Join(a).Mount()
		a.WaitFile("docs/b", "b's")
		b.WaitFile("docs/a", "a's")
	})
}

func TestLargeFileStreamsThroughBoundedMemory(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) { streamLargeFile(l, 384<<20) })
}

func streamLargeFile(l *lab.Lab, size int64) {
	a, b := l.Pair()
	want := l.WriteRandom(a.Path("large"), 1, size)
	a.Run("wait", "--timeout", time.Hour.String())
	l.WantSum(b.Path("large"), want)
	if os.Getenv("LAB_RACE") != "" {
		return // the race detector multiplies memory
	}
	for _, m := range []*lab.Machine{a, b} {
		if peak := m.Usage().Peak; peak > 300<<20 {
			l.Errorf("%s peaked at %d MiB", m.Name, peak>>20)
		}
	}
}
