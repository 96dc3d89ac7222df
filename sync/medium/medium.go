// Package medium is dumb storage for a rendezvous: a folder or an S3 bucket that holds named, write-once objects.
// It knows nothing of what they contain, and believes nothing that it is told.
package medium

import (
	"context"
	"errors"
	"time"
)

// maxListing bounds the entries read from one folder. At 16 MiB a pack, it allows each machine 16 TiB.
const maxListing = 1 << 20

var (
	// ErrIncomplete reports an object that is absent, or shorter than the range asked for.
	ErrIncomplete = errors.New("absent or incomplete")
	// ErrNoTarget reports a folder or bucket that does not exist.
	ErrNoTarget = errors.New("no such target")
	// ErrDenied reports credentials or permissions that the target does not accept.
	ErrDenied = errors.New("access denied")

	errCrowded = errors.New("more than 1,048,576 entries in one folder")
	errNoKeys  = errors.New("it has no keys")
)

// Entry is one child of a folder.
type Entry struct {
	Name     string
	Dir      bool
	Size     int64
	Modified time.Time
}

// Medium holds objects under slash-separated names. Its methods are safe for concurrent use.
type Medium interface {
	// List returns the children of dir, in any order. The top is ".", and a dir that does not exist is empty.
	List(ctx context.Context, dir string) ([]Entry, error)
	// Read returns exactly n bytes from offset off, or an error. n is positive.
	Read(ctx context.Context, name string, off, n int64) ([]byte, error)
	// Write stores an object durably. It appears whole or not at all, and a name is written only once.
	Write(ctx context.Context, name string, data []byte) error
	// Remove deletes an object. One that is already gone is no error.
	Remove(ctx context.Context, name string) error
}
