package content

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"

	"longdrawer/store/volume"
)

const (
	// packSize also bounds what Open has to verify after a crash.
	packSize = 128 << 20
	// writeBehind is how much may be written before the kernel is told to start on it.
	writeBehind = 1 << 20
	// maxQueued is how much may then be waiting for the disk. A small save's sync queues behind all of it.
	maxQueued = 2 << 20
	// keepCached is how much of a download stays in the page cache, for the peers that are fetching it too.
	keepCached = 24 << 20
)

var zeros [MaxChunk]byte

// packs is the folder of append-only files that hold large chunks. Each run of the program starts a new one.
type packs struct {
	dir     string
	end     atomic.Uint64 // the place of the next record
	durable atomic.Uint64 // the place before which everything is synced

	writing sync.Mutex
	started int64 // the offset up to which write-behind has begun

	syncing sync.Mutex
	file    *os.File // changed under both locks; nil before a pack's first record
	failed  error    // a failed flush is not retried: the kernel has dropped the pages
}

func (p *packs) path(pack uint32) string { return filepath.Join(p.dir, fmt.Sprintf("%08d.pack", pack)) }

// list returns the numbers of the packs, in order.
func (p *packs) list() ([]uint32, error) {
	entries, err := os.ReadDir(p.dir)
	var numbers []uint32
	for _, entry := range entries {
		stem, isPack := strings.CutSuffix(entry.Name(), ".pack")
		if number, err := strconv.ParseUint(stem, 10, 32); isPack && err == nil {
			numbers = append(numbers, uint32(number))
		}
	}
	return numbers, err
}

// startAt sets the number of the next pack. All before it are synced.
func (p *packs) startAt(pack uint32) {
	p.end.Store(uint64(placeAt(pack, 0)))
	p.durable.Store(uint64(placeAt(pack, 0)))
	p.started = 0
}

func (p *packs) append(chunk encoded) (record, error) {
	p.writing.Lock()
	defer p.writing.Unlock()
	if err := p.prepare(); err != nil {
		return record{}, err
	}
	rec := record{place(p.end.Load()), chunk.wireSize()}
	header := append(appendRecordHeader(make([]byte, 0, recordHeader+1), chunk.hash, rec.size), chunk.codec)
	padding := zeros[:int(rec.footprint())-recordHeader-rec.size]
	if err := volume.WriteAt(p.file, rec.at.offset(), header, chunk.payload.data, padding); err != nil {
		return record{}, err
	}
	end := place(p.end.Add(uint64(rec.footprint()))).offset()
	if end-p.started >= writeBehind {
		volume.StartWriting(p.file, p.started, end-p.started)
		p.started = end
		if end > maxQueued {
			if err := volume.AwaitWriting(p.file, end-maxQueued); err != nil {
				return record{}, p.fail(err)
			}
		}
		if chunk.received && end > keepCached {
			volume.Uncache(p.file, 0, end-keepCached)
		}
	}
	return rec, nil
}

// prepare makes sure that there is a pack with room in it.
func (p *packs) prepare() error {
	if place(p.end.Load()).offset() >= packSize {
		if err := p.finish(); err != nil {
			return err
		}
	}
	if p.file != nil {
		return nil
	}
	f, err := os.OpenFile(p.path(place(p.end.Load()).pack()), os.O_WRONLY|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	if err := volume.Sync(p.dir); err != nil {
		return errors.Join(err, f.Close())
	}
	p.syncing.Lock()
	defer p.syncing.Unlock()
	p.file = f
	return nil
}

// finish syncs and closes the pack being written. The caller holds p.writing.
func (p *packs) finish() error {
	if err := p.sync(); err != nil || p.file == nil {
		return err
	}
	p.syncing.Lock()
	defer p.syncing.Unlock()
	err := p.file.Close()
	p.file = nil
	p.startAt(place(p.end.Load()).pack() + 1)
	return err
}

func (p *packs) close() error {
	p.writing.Lock()
	defer p.writing.Unlock()
	return p.finish()
}

// fail keeps a write error, which the kernel reports only once, for every later sync.
func (p *packs) fail(err error) error {
	p.syncing.Lock()
	defer p.syncing.Unlock()
	p.failed = err
	return err
}

// sync makes every record written so far durable.
func (p *packs) sync() error {
	wanted := p.end.Load()
	if p.durable.Load() >= wanted {
		return nil
	}
	p.syncing.Lock()
	defer p.syncing.Unlock()
	if p.failed != nil || p.durable.Load() >= wanted {
		return p.failed
	}
	reached := p.end.Load()
	if p.failed = volume.SyncData(p.file); p.failed == nil {
		p.durable.Store(reached)
	}
	return p.failed
}

// read returns a record's wire form, unverified. A pack that is gone, short or unreadable is ErrCorrupt.
func (p *packs) read(rec record, once bool) (loan, error) {
	buf, size := borrow(int(rec.footprint())), recordHeader+rec.size
	f, err := os.Open(p.path(rec.at.pack()))
	if err == nil {
		defer f.Close()
		if !once || !volume.ReadUncached(f, buf, rec.at.offset()) {
			_, err = f.ReadAt(buf[:size], rec.at.offset())
		}
	}
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, io.EOF) || errors.Is(err, syscall.EIO) {
		err = fmt.Errorf("%w: %s: %w", ErrCorrupt, p.path(rec.at.pack()), err)
	}
	return loan{buf[recordHeader:size], buf}, err
}
