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
	"time"

	"longdrawer/store/volume"
)

var zeros [MaxChunk]byte

// packs is the folder of append-only files that hold large chunks. Each run of the program starts a new one.
type packs struct {
	dir     string
	end     atomic.Uint64 // the place of the next record
	durable atomic.Uint64 // the place before which everything is synced

	queueing sync.Mutex
	queue    []*pending
	draining bool

	writing   sync.Mutex
	direct    *os.File // file again, round the page cache; may be nil
	lastWrite time.Time
	streak    int64      // bytes written since the last pause
	behind    chan error // the result of the sync in the background; nil if there is none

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
