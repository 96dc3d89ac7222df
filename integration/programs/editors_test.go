package programs_test

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sync/errgroup"

	"longdrawer/integration/lab"
)

// Vim refuses to save over a file whose inode number or time has changed since it was read. Here the kernel forgets
// the file meanwhile, and a peer changes its folder.
func TestVimSavesAFileThatStoodOpen(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b := l.Pair()
		for _, mode := range []string{"yes", "no", "auto"} {
			name := mode + "/notes.txt"
			b.Write(name, "first\n")
			a.WaitFile(name, "first\n")
			before := inDrawer(l, a, `stat -c '%i %y' "$1"`, name)

			vim := a.Command("vim.tiny", "-u", "NONE", "-N", "-e", "-s", "-V1", "-i", "NONE",
				"--cmd", "set backupcopy="+mode+" writebackup backupskip= updatecount=200", a.Path(name))
			var said strings.Builder
			vim.Stderr = &said
			keys, err := vim.StdinPipe()
			l.Must(err)
			l.Must(vim.Start())
			_, err = io.WriteString(keys, "$a\nsecond\n.\npreserve\nw "+mode+".ready\n")
			l.Must(err)
			l.Eventually("vim has the file open", func() error {
				_, err := os.Stat(filepath.Join(a.Home, mode+".ready"))
				return err
			})
			waitList(l, a, mode, ".notes.txt.swp", "notes.txt")

			b.Rename(mode, mode+"-away")
			a.WaitGone(mode)
			b.Rename(mode+"-away", mode)
			a.WaitFile(name, "first\n")
			waitList(l, b, mode, "notes.txt")
			expect(l, "inode and time", inDrawer(l, a, `stat -c '%i %y' "$1"`, name), before)

			_, err = io.WriteString(keys, "w\n$a\nthird\n.\nwq\n")
			l.Must(err)
			l.Must(keys.Close())
			if err := vim.Wait(); err != nil || strings.Contains(said.String(), "WARNING") {
				l.Fatalf("backupcopy=%s: %v: %s", mode, err, &said)
			}
			b.WaitFile(name, "first\nsecond\nthird\n")
			waitList(l, a, mode, "notes.txt")
			waitList(l, b, mode, "notes.txt")
		}
	})
}

func TestInodeNumbersSurviveARemount(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b := l.Pair()
		inDrawer(l, a, `mkdir d; echo own >d/own; ln d/own link; ln -s d symlink; mkfifo fifo`)
		b.Write("theirs", "one")
		a.WaitFile("theirs", "one")
		const inodes = `find . -printf '%p %i %n\n' | sort`
		before := inDrawer(l, a, inodes)
		a.Restart()
		expect(l, "inodes", inDrawer(l, a, inodes), before)
	})
}

func TestEmacsLocksAndBacksUp(t *testing.T) {
	const edit = `emacs -Q --batch "$1" --eval '(progn
		(setq backup-enable-predicate (lambda (_) t) backup-inhibited nil make-backup-files t)
		(goto-char (point-max)) (insert "more\n")
		(let ((lock (concat ".#" (buffer-name))))
			(unless (and (file-symlink-p lock) (not (file-exists-p lock))) (error "No dangling lock")))
		(save-buffer))'`
	lab.Run(t, func(l *lab.Lab) {
		a, b := l.Pair()
		a.Write("online", "text\n")
		a.Write("offline", "text\n")
		a.Sh(edit, a.Path("online"))
		l.Cut(a, b)
		a.Sh(edit, a.Path("offline"))
		waitList(l, a, "", "offline", "offline~", "online", "online~")
		expect(l, "backup", a.Read("offline~"), "text\n")
		l.Heal()
		b.WaitFile("online", "text\nmore\n")
		b.WaitFile("offline", "text\nmore\n")
	})
}

func TestGioSavesTrashesAndRestores(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b := l.Pair()
		for _, text := range []string{"one", "two"} {
			inDrawer(l, a, `printf %s "$1" | gio save doc.txt`, text)
			b.WaitFile("doc.txt", text)
		}
		waitList(l, b, "", "doc.txt")

		inDrawer(l, a, `gio trash doc.txt`)
		waitList(l, b, "")
		trash := fmt.Sprintf(".Trash-%d", a.UID)
		if info := a.Read(trash + "/info/doc.txt.trashinfo"); !strings.Contains(info, "Path=doc.txt") {
			l.Errorf("trash info: %s", info)
		}
		// This is what gio trash --restore has the gvfs daemon do.
		inDrawer(l, a, `gio move "$1/files/doc.txt" doc.txt; gio remove "$1/info/doc.txt.trashinfo"`, trash)
		b.WaitFile("doc.txt", "two")
		waitList(l, b, "", "doc.txt")
	})
}

// A reader must never meet an error or a mixture, however fast the file is replaced, here or on a peer.
func TestReadersNeverSeeAReplacement(t *testing.T) {
	const saves = 150
	lab.Run(t, func(l *lab.Lab) {
		a, b := l.Pair()
		a.Write("f", strings.Repeat("000", 100))
		b.WaitFile("f", strings.Repeat("000", 100))
		var readers errgroup.Group
		for _, m := range []*lab.Machine{a, b} {
			readers.Go(func() error { return readUntil(m.Path("f"), fmt.Sprintf("%03d", saves)) })
		}
		for i := 1; i <= saves; i++ {
			next := filepath.Join(a.Drawer, "next")
			l.Must(os.WriteFile(next, []byte(strings.Repeat(fmt.Sprintf("%03d", i), 100+i)), 0o644))
			l.Must(os.Rename(next, a.Path("f")))
		}
		l.Must(readers.Wait())
	})
}

func readUntil(path, last string) error {
	for {
		data, err := os.ReadFile(path)
		if err != nil {
			return err
		}
		var version int
		_, err = fmt.Sscanf(string(data), "%3d", &version)
		if err != nil || string(data) != strings.Repeat(string(data[:3]), 100+version) {
			return fmt.Errorf("%s held %q", path, data)
		}
		if string(data[:3]) == last {
			return nil
		}
	}
}
