// Package control carries typed calls, with progress, from a command to the daemon over a Unix socket.
//
// A connection holds one call. Values travel as gob rather than JSON because file names are any bytes.
package control

import "errors"

// maxRequest bounds what the daemon reads from one caller.
const maxRequest = 4 << 20

// ErrNoDaemon reports that nothing listens on the socket.
var ErrNoDaemon = errors.New("no daemon is running")

// Step says how far a long call has come. A Total of zero means that it is not known.
type Step struct {
	Label       string
	Done, Total int64
	Bytes       bool // Done and Total count bytes
}

// Progress receives steps. The one given to a handler is never nil, is cheap, and is safe for concurrent use.
type Progress func(Step)

// reply is a step, or else the end of the call; the result follows an end that has no failure.
type reply struct {
	Step    Step
	End     bool
	Failure string
}
