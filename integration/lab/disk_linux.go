package lab

import (
	"fmt"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// From the kernel's ext4.h.
const (
	ext4Shutdown   = 0x8004587d
	ext4NoLogFlush = 2
)

// UseDisk puts the state folder on an ext4 disk of its own, which can fill up
// and lose power. Call it before Configure and Mount.
func (m *Machine) UseDisk(size int64) *Machine {
	l := m.lab
	l.Helper()
	l.NeedRoot()
	m.disk = m.Home + ".img"
	l.Must(os.WriteFile(m.disk, nil, 0o600))
	l.Must(os.Truncate(m.disk, size))
	l.system("", "mkfs.ext4", "-q", "-b", "4096", "-m", "0", "-E", fmt.Sprintf("root_owner=%d:%[1]d,lazy_journal_init=1", m.UID), m.disk)
	l.Must(os.MkdirAll(m.State, 0o700))
	m.mountDisk()
	l.Must(os.Remove(filepath.Join(m.State, "lost+found")))
	l.Must(os.Chmod(m.State, 0o700))
	m.Sh(`sync -f "$1"`, m.State)
	return m
}

// mountDisk uses a loop device that the kernel frees with the mount.
func (m *Machine) mountDisk() {
	m.lab.Helper()
	m.lab.system("", "mount", "-t", "ext4", "-o", "loop,noinit_itable", m.disk, m.State)
}

// PowerCut ends the daemon and throws away all that had not reached the disk
// given by UseDisk. The machine is then ready for Mount.
func (m *Machine) PowerCut() {
	l := m.lab
	l.Helper()
	if m.disk == "" {
		l.Fatalf("%s needs UseDisk before a power cut", m.Name)
	}
	m.Freeze()
	if crashed.MatchString(m.Logs()) { // the evidence is about to go
		l.Fatalf("the daemon of %s crashed", m.Name)
	}
	l.Must(shutDown(m.State))
	m.Kill()
	l.Eventually("the disk of "+m.Name+" to come free", func() error { return unix.Unmount(m.State, 0) })
	m.mountDisk()
}

func shutDown(mountpoint string) error {
	root, err := os.Open(mountpoint)
	if err != nil {
		return err
	}
	defer root.Close()
	return unix.IoctlSetPointerInt(int(root.Fd()), ext4Shutdown, ext4NoLogFlush)
}
