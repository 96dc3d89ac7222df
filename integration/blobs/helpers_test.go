// Package blobs_test has the scenarios of the blob folder and the swarm.
package blobs_test

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"longdrawer/integration/lab"
	"longdrawer/sync/depot"
)

const mib = 1 << 20

// blob is a file of random bytes that has been added on some machine.
type blob struct {
	l                 *lab.Lab
	name, source, sum string
}

func newBlob(l *lab.Lab, name string, seed uint64, size int64) blob {
	source := filepath.Join(l.Dir, fmt.Sprint(name, ".", seed))
	return blob{l, name, source, l.WriteRandom(source, seed, size)}
}

func (b blob) addOn(m *lab.Machine, flags ...string) blob {
	b.l.Helper()
	if got := m.Run(append([]string{"blob", "add", b.source, "--name", b.name}, flags...)...); got != b.sum {
		b.l.Fatalf("blob add printed %q, want %s", got, b.sum)
	}
	return b
}

func (b blob) byName(m *lab.Machine) string { return filepath.Join(m.Blobs, "by-name", b.name) }
func (b blob) byHash(m *lab.Machine) string { return filepath.Join(m.Blobs, "by-hash", b.sum) }

func (b blob) waitListed(machines ...*lab.Machine) {
	b.l.Helper()
	for _, m := range machines {
		b.l.Until(b.name+" is listed on "+m.Name, func() bool { return lab.Exists(b.byHash(m)) })
	}
}

func (b blob) waitGone(machines ...*lab.Machine) {
	b.l.Helper()
	for _, m := range machines {
		b.l.Until(b.name+" is gone from "+m.Name, func() bool { return !lab.Exists(b.byHash(m)) && !lab.Exists(b.byName(m)) })
	}
}

// readWhole reads every byte through the mount.
func (b blob) readWhole(m *lab.Machine) error {
	got, err := lab.SHA256(b.byHash(m))
	if err == nil && got != b.sum {
		b.l.Fatalf("%s reads as %s on %s, want %s", b.name, got, m.Name, b.sum)
	}
	return err
}

// peek reads 4 KiB through the mount.
func (b blob) peek(m *lab.Machine, off int64) error {
	file, err := os.Open(b.byHash(m))
	if err != nil {
		return err
	}
	defer file.Close()
	return b.peekIn(file, off)
}

func (b blob) peekIn(file *os.File, off int64) error {
	source, err := os.Open(b.source)
	b.l.Must(err)
	defer source.Close()
	got, want := make([]byte, 4096), make([]byte, 4096)
	_, err = source.ReadAt(want, off)
	b.l.Must(err)
	if _, err = file.ReadAt(got, off); err == nil && !bytes.Equal(got, want) {
		b.l.Fatalf("%s has the wrong bytes at %d", b.name, off)
	}
	return err
}

// entry is the blob's line of `blob ls`, or the zero Entry.
func (b blob) entry(m *lab.Machine) depot.Entry {
	var entries []depot.Entry
	m.JSON(&entries, "blob", "ls")
	for _, e := range entries {
		if e.SHA256.String() == b.sum {
			return e
		}
	}
	return depot.Entry{}
}

// waitState waits until the observer lists another machine in a state, with a reason that contains some text.
func (b blob) waitState(observer, m *lab.Machine, state, reason string) {
	b.l.Helper()
	b.l.Eventually(fmt.Sprintf("%s shows %s as %s", observer.Name, m.Name, state), func() error {
		copies := b.entry(observer).Machines
		for _, c := range copies {
			if strings.HasPrefix(c.Name, m.Name+"-") && string(c.State) == state && strings.Contains(c.Reason, reason) {
				return nil
			}
		}
		return fmt.Errorf("it shows %+v", copies)
	})
}

// packed is the disk that a machine's large chunks really take.
func packed(m *lab.Machine) int64 { return lab.DiskUsed(filepath.Join(m.State, "packs")) }

func waitPackedUnder(l *lab.Lab, m *lab.Machine, limit int64) {
	l.Helper()
	l.Eventually(m.Name+" gives disk back", func() error {
		if got := packed(m); got > limit {
			return fmt.Errorf("its packs take %d bytes, want at most %d", got, limit)
		}
		return nil
	})
}
