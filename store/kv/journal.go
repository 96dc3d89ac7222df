package kv

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"syscall"

	"longdrawer/store/volume"
)

const (
	// A journal is full at journalFull, and still has room for the largest transaction.
	journalFull = 2 << 20
	journalSize = journalFull + maxTxnCost/4096*4096 + 8192

	recordHeader = 8 // a checksum and a length
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// position is a point in the sequence of all journals. Each record's checksum continues that of the one before, so
// a record that is left over in the file can follow only the very history that it was written after.
type position struct {
	generation uint64
	sum        uint32
}

func (p position) encode() []byte {
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint64(nil, p.generation), p.sum)
}

func parsePosition(raw []byte) (position, error) {
	if len(raw) != 12 {
		return position{}, fmt.Errorf("%w: the journal's position is %d bytes long", ErrDamaged, len(raw))
	}
	return position{binary.BigEndian.Uint64(raw), binary.BigEndian.Uint32(raw[8:])}, nil
}

// next is the start of the following generation.
func (p position) next() position {
	p.generation++
	return position{p.generation, crc32.Checksum(p.encode(), castagnoli)}
}

// journal is one of the two files that take turns to hold the commits of a generation. It is overwritten in place, so
// a commit needs no free space, and a sync no change to the filesystem's own journal. Only sync may run beside a writer.
type journal struct {
	file *os.File
	end  position
	size int64
	buf  []byte

	dirty   atomic.Bool
	syncing sync.Mutex
	failed  error // a failed flush is not retried: the kernel has dropped the pages
}

func journalPath(dir string, number int) string {
	return filepath.Join(dir, fmt.Sprint("JOURNAL", number))
}

func openJournal(path string) (*journal, error) {
	f, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, err
	}
	j := &journal{file: f}
	j.dirty.Store(true) // a killed process may have left it so
	size, err := f.Seek(0, io.SeekEnd)
	if err == nil {
		err = j.blank(size)
	}
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return j, nil
}

// blank writes zeros from an offset to the end, and syncs. It goes a page at a time because the kernel then caches
// the file in pages, where one large write would have every later sync write out a large folio.
func (j *journal) blank(from int64) error {
	zeros := make([]byte, 4096)
	for ; from < journalSize; from += int64(len(zeros)) {
		if err := j.write(zeros, from); err != nil {
			return err
		}
	}
	j.dirty.Store(true)
	return j.sync()
}

func (j *journal) write(p []byte, off int64) error {
	_, err := j.file.WriteAt(p, off)
	if errors.Is(err, syscall.ENOSPC) { // on a copy-on-write filesystem
		return fmt.Errorf("%w: %w", ErrNoSpace, err)
	}
	return err
}

func (j *journal) restart(at position) { j.end, j.size = at, 0 }

func (j *journal) isFull() bool { return j.size >= journalFull }

// append writes one transaction.
func (j *journal) append(changes []change) error {
	record := appendChanges(append(j.buf[:0], make([]byte, recordHeader)...), changes)
	if cap(record) <= 256<<10 {
		j.buf = record
	}
	binary.BigEndian.PutUint32(record[4:], uint32(len(record)-recordHeader))
	sum := crc32.Update(j.end.sum, castagnoli, record[4:])
	binary.BigEndian.PutUint32(record, sum)
	if err := j.write(record, j.size); err != nil {
		return err
	}
	j.end.sum = sum
	j.size += int64(len(record))
	j.dirty.Store(true)
	return nil
}

// replay gives each transaction that follows from start, and leaves the journal ready for the next.
func (j *journal) replay(start position, apply func([]change)) error {
	j.restart(start)
	header := make([]byte, recordHeader)
	for !j.isFull() {
		if _, err := j.file.ReadAt(header, j.size); err != nil {
			return err
		}
		size := int64(binary.BigEndian.Uint32(header[4:]))
		if size == 0 || j.size+recordHeader+size > journalSize {
			return nil
		}
		body := make([]byte, size)
		if _, err := j.file.ReadAt(body, j.size+recordHeader); err != nil {
			return err
		}
		sum := crc32.Update(crc32.Update(j.end.sum, castagnoli, header[4:]), castagnoli, body)
		if sum != binary.BigEndian.Uint32(header) {
			return nil
		}
		changes, err := parseChanges(body)
		if err != nil {
			return fmt.Errorf("%s at %d: %w", j.file.Name(), j.size, err)
		}
		apply(changes)
		j.end.sum, j.size = sum, j.size+recordHeader+size
	}
	return nil
}

func (j *journal) sync() error {
	j.syncing.Lock()
	defer j.syncing.Unlock()
	if j.failed == nil && j.dirty.Swap(false) {
		j.failed = volume.SyncData(j.file)
	}
	return j.failed
}

// change gives a key a value or, if that is nil, deletes it.
type change struct {
	key string
	val []byte
}

func appendChanges(dst []byte, changes []change) []byte {
	for _, c := range changes {
		size := 0
		if c.val != nil {
			size = len(c.val) + 1
		}
		dst = binary.AppendUvarint(binary.AppendUvarint(dst, uint64(len(c.key))), uint64(size))
		dst = append(append(dst, c.key...), c.val...)
	}
	return dst
}

// parseChanges keeps raw.
func parseChanges(raw []byte) (changes []change, err error) {
	for len(raw) > 0 {
		keySize, n := binary.Uvarint(raw)
		valSize, m := binary.Uvarint(raw[max(n, 0):])
		if n <= 0 || m <= 0 || keySize == 0 || keySize > maxKey || valSize > MaxValue+1 ||
			keySize+max(valSize, 1)-1 > uint64(len(raw)-n-m) {
			return nil, fmt.Errorf("%w: a malformed transaction", ErrDamaged)
		}
		c := change{key: string(raw[n+m:][:keySize])}
		if raw = raw[n+m:][keySize:]; valSize > 0 {
			c.val, raw = raw[:valSize-1:valSize-1], raw[valSize-1:]
		}
		changes = append(changes, c)
	}
	return changes, nil
}
