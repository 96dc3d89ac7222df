package kv

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"longdrawer/store/volume"
)

// A rotation sets off the writing of tables, which wait if the disk is full. So it is allowed only when there is room.
const (
	// maxCompaction bounds what compactions write before they delete: all of level 0, and the level that it joins.
	maxCompaction = 8 * memTableSize
	// ballastName is a file that holds the room for a rotation back from other programs.
	ballastName = "BALLAST"
	// manifestRoom is what Badger's list of tables may grow by between rotations. It does not survive a failed append.
	manifestRoom = 64 << 10
	// ample is more than another program can take during a scrub.
	ample = 512 << 20
	// calmPause is how long a disk with less than that must hold still, and patience how long to wait for it.
	calmPause, patience = 50 * time.Millisecond, 5 * time.Second
)

func (l *logs) measure() {
	l.room.Store(logSize + memTableSize + min(l.tables()+memTableSize, maxCompaction))
	l.refillBallast()
}

// makeRoom gives up the ballast if that is what it takes to have size bytes free.
func (l *logs) makeRoom(size int64) error {
	for {
		space, err := volume.Measure(l.dir)
		if err != nil || space.Free >= size {
			return err
		}
		l.ballast = false
		if err := os.Remove(filepath.Join(l.dir, ballastName)); errors.Is(err, fs.ErrNotExist) {
			return ErrNoSpace
		} else if err != nil {
			return err
		}
		if err := volume.Sync(l.dir); err != nil { // some filesystems count blocks as free only then
			return err
		}
	}
}

// refillBallast does its best: without ballast the database only refuses writes sooner.
func (l *logs) refillBallast() {
	l.ballast = false
	if space, err := volume.Measure(l.dir); err != nil || space.Free < 2*l.room.Load()+2*memTableSize {
		return
	}
	if f, err := os.OpenFile(filepath.Join(l.dir, ballastName), os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600); err == nil {
		l.ballast = volume.Allocate(f, l.room.Load()+1<<20) == nil
		_ = f.Close()
	}
}

func (l *logs) extendManifest() error {
	f, err := os.OpenFile(filepath.Join(l.dir, "MANIFEST"), os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	defer f.Close()
	info, err := f.Stat()
	if err != nil {
		return err
	}
	return volume.Allocate(f, info.Size()+manifestRoom)
}

// awaitFlush returns once the last log has become a table, or there is no room for that.
func (l *logs) awaitFlush() error {
	for ; ; time.Sleep(time.Millisecond) {
		if _, err := os.Stat(l.path(l.number - 1)); err != nil {
			return nil //nolint:nilerr // it is gone
		}
		if err := l.makeRoom(l.room.Load() - logSize); err != nil {
			return err
		}
	}
}

// awaitCalm is makeRoom, but on a tight disk it also waits while another program is taking the free space.
func (l *logs) awaitCalm(size int64) error {
	var before int64
	for deadline := time.Now().Add(patience); ; time.Sleep(calmPause) {
		if err := l.makeRoom(size); err != nil {
			return err
		}
		space, err := volume.Measure(l.dir)
		if err != nil || space.Free >= ample || max(space.Free-before, before-space.Free) < 1<<20 || time.Now().After(deadline) {
			return err
		}
		before = space.Free
	}
}
