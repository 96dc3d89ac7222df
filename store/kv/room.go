package kv

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"longdrawer/store/volume"
)

// Badger writes each table through a map of a new sparse file, and a disk that fills at that moment kills the process.
// So a rotation, which is what sets off that writing, is allowed only when there is room and no one is taking it.
const (
	// maxCompaction bounds what compactions write before they delete: all of level 0, and the level that it joins.
	maxCompaction = 8 * memTableSize
	// ballastName is a file that holds the room for a rotation back from other programs.
	ballastName = "BALLAST"
	// ample is more than another program can take while a table is written.
	ample = 512 << 20
	// calmPause is how long a disk with less than that must hold still.
	calmPause = 25 * time.Millisecond
	// ballastPause lets a program that is waiting for space take the ballast's now, and not while a table is written.
	ballastPause = 250 * time.Millisecond
	// patience bounds each wait in this file.
	patience = 5 * time.Second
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
		time.Sleep(ballastPause)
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

// awaitCalm is makeRoom, but on a tight disk it also waits while the free space is falling.
func (l *logs) awaitCalm(size int64) error {
	for deadline := time.Now().Add(patience); ; time.Sleep(calmPause) {
		if err := l.makeRoom(size); err != nil {
			return err
		}
		space, err := volume.Measure(l.dir)
		if err != nil {
			return err
		}
		calm := max(space.Free-l.free, l.free-space.Free) < 1<<20
		l.free, l.tight = space.Free, space.Free < ample
		if calm || !l.tight || time.Now().After(deadline) {
			return nil
		}
	}
}

// awaitFlush returns once the last log has become a table, so that our own writers do not take its room.
func (l *logs) awaitFlush() {
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); time.Sleep(time.Millisecond) {
		if _, err := os.Stat(l.path(l.number - 1)); err != nil {
			return
		}
	}
}
