package programs_test

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"longdrawer/integration/lab"
)

// makeSource fills ~/source with one of each thing that an archiver must reproduce.
const makeSource = `
	mkdir -p source/sub/deep source/empty source/locked; cd source
	for i in $(seq 30); do seq $((i * i * 9)) >sub/file$i; done
	head -c 3000000 /dev/urandom >big; : >nothing; truncate -s 5M sparse; echo end >>sparse
	echo dot >.hidden; echo odd >"$(printf 'caf\351 \n.txt')"; echo x >locked/file; echo '#!/bin/sh' >run
	ln -s sub/file1 symlink; ln -s nowhere dangling
	setfattr -n user.tag -v starred sub/file2 sub
	chmod 755 run; chmod 444 sub/file3; chmod 555 locked
	touch -d '2001-02-03 04:05:06.123456789' sub/file4 sub/deep`

func TestArchiversCopyWithoutWarnings(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b := l.Pair()
		a.Sh(makeSource)
		inDrawer(l, a, `
			cp -a ../source cp
			cp -a cp cp-within
			mkdir tar; tar c --posix --xattrs -C ../source . | tar x --xattrs -C tar
			rsync -aX ../source/ rsync`)
		l.Converge(a, b)
		a.Restart() // so that nothing is answered from the kernel's cache
		for _, copied := range []string{"cp", "cp-within", "tar", "rsync"} {
			l.Must(lab.SameTrees(filepath.Join(a.Home, "source"), a.Path(copied), b.Path(copied)))
		}
		expect(l, "a second rsync", inDrawer(l, a, `rsync -aXi ../source/ rsync`), "")
	})
}

func TestMtimeStaysAfterClose(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b := l.Pair()
		f, err := os.Create(a.Path("f"))
		l.Must(err)
		_, err = f.WriteString("text")
		l.Must(err)
		open, err := f.Stat()
		l.Must(err)
		l.Must(f.Close())
		b.WaitFile("f", "text")
		a.Restart()
		for _, m := range []*lab.Machine{a, b} {
			closed, err := os.Stat(m.Path("f"))
			l.Must(err)
			expect(l, "mtime on "+m.Name, closed.ModTime().UnixNano(), open.ModTime().UnixNano())
		}
		inDrawer(l, a, `touch -d @-1000.25 f`)
		l.Converge(a, b)
		expect(l, "a time before 1970", inDrawer(l, b, `TZ=UTC stat -c %y f`), "1969-12-31 23:43:19.750000000 +0000")
	})
}

func TestGitUnderSignals(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b := l.Pair()
		a.Env = []string{"GIT_AUTHOR_NAME=A", "GIT_AUTHOR_EMAIL=a@example.com", "GIT_COMMITTER_NAME=A", "GIT_COMMITTER_EMAIL=a@example.com"}
		a.Sh(`git init -q origin; cd origin; for i in $(seq 40); do seq $((i * 300)) >f$i; done; git add .; git commit -qm first`)
		git := a.Start(`
			cd longdrawer; git clone -q --no-local ../origin repo; cd repo
			for i in 1 2 3; do echo $i >>f$i; git commit -qam "change $i"; done
			git gc -q; git fsck --strict; git status --porcelain`)
		// Stopping a process interrupts its request just as a handled signal does, and git handles none harmlessly.
		for !git.Done() {
			_ = syscall.Kill(-git.PID(), syscall.SIGSTOP)
			_ = syscall.Kill(-git.PID(), syscall.SIGCONT)
			time.Sleep(time.Millisecond) // the rate of the signals
		}
		if r := git.Wait(); !r.OK() || r.Output() != "" {
			l.Fatalf("git: exit %d: %s", r.Code, r.Output())
		}
		l.Converge(a, b)
		expect(l, "commits on b", inDrawer(l, b, `cd repo; git fsck --strict; git rev-list --count HEAD`), "4")
	})
}

func TestSQLiteWithTwoWriters(t *testing.T) {
	const writer = `for i in $(seq 100); do echo "insert into t values ($1, randomblob(2000));"; done |
		sqlite3 -bail -cmd '.timeout 60000' longdrawer/db`
	const verdict = `pragma integrity_check; select count(*) from t`
	lab.Run(t, func(l *lab.Lab) {
		a, b := l.Pair()
		expect(l, "journal mode", inDrawer(l, a, `sqlite3 db 'pragma journal_mode=wal; create table t(writer, data)'`), "wal")
		one, two := a.Start(writer, "1"), a.Start(writer, "2")
		l.Must(one.Wait().Err())
		l.Must(two.Wait().Err())
		expect(l, "database on a", inDrawer(l, a, `sqlite3 db "$1"`, verdict), "ok\n200")
		l.Converge(a, b)
		expect(l, "database on b", inDrawer(l, b, `sqlite3 db "$1"`, verdict), "ok\n200")
	})
}

func TestProgramsRunFromBothMounts(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b := l.Pair()
		expect(l, "on a", inDrawer(l, a, `cp /bin/echo echo; ./echo ran`), "ran")
		a.Run("blob", "add", "/bin/echo")
		l.Converge(a, b)
		expect(l, "on b", inDrawer(l, b, `./echo ran`), "ran")
		blob := filepath.Join(b.Blobs, "by-name", "echo")
		l.Eventually("the blob is listed", func() error { _, err := os.Stat(blob); return err })
		expect(l, "the blob on b", b.Sh(`"$1" ran`, blob), "ran")
	})
}

func TestWhatIsOpenOutlivesItsName(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b := l.Pair()
		expect(l, "an unlinked file", inDrawer(l, a, `
			echo one >f; exec 3>>f 4<f; rm f; echo two >&3; stat -L -c '%h %s' /dev/fd/4; cat <&4`), "0 8\none\ntwo")
		expect(l, "an unlinked FIFO", inDrawer(l, a, `mkfifo p; exec 3<>p; rm p; echo through >&3; head -n 1 <&3`), "through")
		expect(l, "a removed folder", inDrawer(l, a, `mkdir d; cd d; rmdir ../d; ls -A; stat -c %h .`), "0")

		a.Write("shared", "old")
		b.WaitFile("shared", "old")
		f, err := os.Open(b.Path("shared"))
		l.Must(err)
		defer f.Close()
		a.Write("shared", "newer")
		b.WaitFile("shared", "newer")
		a.Remove("shared")
		waitList(l, b, "")
		kept, err := io.ReadAll(f)
		l.Must(err)
		expect(l, "a file that a peer replaced", string(kept), "old")
	})
}

func TestDfAndDu(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		const disk = 256 << 20
		a := l.Machine("a").UseDisk(disk).Mount()
		space := func() (total, free int64) {
			_, err := fmt.Sscan(inDrawer(l, a, `df -B1 --output=size,avail . | tail -n 1`), &total, &free)
			l.Must(err)
			return total, free
		}
		total, before := space()
		if total > disk || total < disk*3/4 || before > total {
			l.Errorf("df shows %d free of %d on a disk of %d", before, total, disk)
		}
		l.WriteRandom(a.Path("f"), 1, 8<<20)
		if _, after := space(); before-after < 4<<20 {
			l.Errorf("8 MiB took free space from %d to %d", before, after)
		}
		expect(l, "du", strings.Fields(inDrawer(l, a, `ln f link; du -sk .`))[0], strconv.Itoa(8<<10+4))
	})
}

func TestAnOrdinaryUserMeetsPermissions(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a := l.Machine("a", lab.AsUser("ann")).Mount()
		a.Sh(makeSource)
		inDrawer(l, a, `cp -a ../source copy; diff -r --no-dereference ../source copy; mkdir shut; echo x >shut/f; chmod 0 shut`)
		for _, script := range []string{`echo x >copy/sub/file3`, `touch copy/locked/new`, `cat shut/f`, `copy/big`} {
			if r := a.TrySh("cd longdrawer; " + script); !strings.Contains(r.Stderr, "Permission denied") {
				l.Errorf("%s: exit %d: %s", script, r.Code, r.Output())
			}
		}
		expect(l, "setuid after a write", inDrawer(l, a, `: >s; chmod 4755 s; echo x >>s; stat -c %a s`), "755")
	})
}
