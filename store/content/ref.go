// Package content stores the bytes of files and blobs as chunks named by their hash.
//
// A file is a Ref: one chunk, or a tree of list pages over its chunks. A Reader reads one and a Draft makes the next.
// Every byte is checked against its hash on the way in and on the way out. docs/formats/store.md has the encodings.
package content

import (
	"context"
	"errors"
	"fmt"
	"syscall"

	"longdrawer/store/id"
	"longdrawer/store/kv"
)

const (
	// MaxChunk is the size of the largest chunk.
	MaxChunk = 1 << 20
	// MaxWire is the size of the largest chunk as Wire gives it.
	MaxWire = MaxChunk + 1
	// MaxFile is the size of the largest file.
	MaxFile = 4 << 40

	maxDepth = 8
)

var (
	// ErrMissing reports a chunk that is not on this machine. One found damaged is missing from then on.
	ErrMissing = errors.New("content is not on this machine")
	// ErrCorrupt reports bytes that do not match their hash, or are not what their place calls for.
	ErrCorrupt = errors.New("content is corrupt")
	// ErrNoSpace reports a write refused for lack of disk. It wraps ENOSPC.
	ErrNoSpace = kv.ErrNoSpace
	// ErrTooLarge reports a file over MaxFile. It wraps EFBIG.
	ErrTooLarge = fmt.Errorf("files end at 4 TiB: %w", syscall.EFBIG)

	errOffset = fmt.Errorf("negative offset: %w", syscall.EINVAL)
)

// Ref names the whole content of a file. Equal bytes have equal Refs, however they were written. The zero Ref is
// the empty file.
type Ref struct {
	// Hash is of the one chunk if Depth is 0, and otherwise of a list page.
	Hash  id.Hash `json:"h"`
	Size  int64   `json:"n"`
	Depth uint8   `json:"d,omitempty"`
}

// Valid reports whether some file could have this Ref.
func (r Ref) Valid() bool {
	switch {
	case r.Size == 0:
		return r == Ref{}
	case r.Depth == 0:
		return r.Size > 0 && r.Size <= MaxChunk
	}
	return r.Size > 0 && r.Size <= MaxFile && r.Depth <= maxDepth
}

func (r Ref) check() error {
	if !r.Valid() {
		return fmt.Errorf("%w: no file has size %d and depth %d", ErrCorrupt, r.Size, r.Depth)
	}
	return nil
}

// chunk is the chunk that r.Hash names.
func (r Ref) chunk() Chunk {
	if r.Depth > 0 {
		return Chunk{Hash: r.Hash, Size: pageSizeGuess, Page: true}
	}
	return Chunk{Hash: r.Hash, Size: int(r.Size)}
}

// Chunk is the unit that is stored and fetched.
type Chunk struct {
	Hash id.Hash
	// Size counts plain bytes. For a page it is only an estimate.
	Size int
	// Page marks a list page: once it is here, more of the file's chunks are known.
	Page bool
}

// Hashes lists the chunks' hashes.
func Hashes(chunks []Chunk) []id.Hash {
	hashes := make([]id.Hash, len(chunks))
	for i, c := range chunks {
		hashes[i] = c.Hash
	}
	return hashes
}

// Fetcher brings chunks from elsewhere. It is called concurrently.
type Fetcher interface {
	// Fetch returns once that chunk of the file is stored.
	Fetch(ctx context.Context, file Ref, chunk Chunk) error
	// FetchAhead starts on chunks that a reader will soon want, in order, and does not wait for them. Calls with one
	// ctx add to one queue, which is dropped when ctx ends, as when the reader seeks or closes.
	FetchAhead(ctx context.Context, chunks []Chunk)
}
