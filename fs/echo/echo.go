// Package echo runs the helper process that makes the kernel raise inotify events for changes that it did not make.
//
// No FUSE notification reaches a watch. So the helper repeats each change through the mount, and the filesystem, which
// knows the helper by its process id, plays along and changes nothing. It has to be another process, because one that
// is killed while it waits on its own mount never exits. The helper also frees a daemon that was killed while it
// invalidated a name: see freeStuckDaemon.
package echo

import (
	"encoding/gob"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"syscall"
)

// Verb is what the helper does to a name.
type Verb uint8

// The verbs, with the events that they raise.
const (
	Create Verb = iota + 1 // CREATE
	Write                  // MODIFY, CLOSE_WRITE
	Touch                  // ATTRIB
	Remove                 // DELETE
	Move                   // MOVED_FROM, MOVED_TO
	Carry                  // as Move, and MOVE_SELF: what moves is a real directory, with all that the kernel has cached under it
	Look                   // none: the name is looked up
	Leave                  // none: the helper lets go of the mount, which it keeps open from act to act
)

// Place is a name in a directory, which is a slash path from the root of the mount.
type Place struct{ Dir, Name string }

// Act is one change to repeat.
type Act struct {
	Verb     Verb
	At, From Place // From only for Move and Carry
	IsDir    bool
	// Proof is what statfs must report as the number of files, for each directory and file that the helper is about
	// to change. Any other answer means that the path now leads somewhere else, where the change would be real.
	Proof uint64
}

// ErrGone reports a helper that has exited.
var ErrGone = errors.New("the echo helper has exited")

// Helper is a running helper process. Do is for one goroutine.
type Helper struct {
	process *os.Process
	acts    *gob.Encoder
	results *gob.Decoder
	exited  chan struct{}
}

// Start runs this program again as the helper for the mount on dir, and returns once it answers.
func Start(dir string) (*Helper, error) {
	cmd := command(dir)
	input, err := cmd.StdinPipe()
	if err != nil {
		return nil, err
	}
	output, err := cmd.StdoutPipe()
	if err != nil {
		return nil, errors.Join(err, input.Close())
	}
	h := &Helper{acts: gob.NewEncoder(input), results: gob.NewDecoder(output), exited: make(chan struct{})}
	started := make(chan error)
	go h.parent(cmd, started)
	if err := <-started; err != nil {
		return nil, fmt.Errorf("start the echo helper: %w", err)
	}
	h.process = cmd.Process
	if err := h.Do(Act{Verb: Leave}); err != nil {
		h.Stop()
		return nil, err
	}
	return h, nil
}

// parent keeps the thread that started the helper, whose end the helper takes for the death of the daemon.
func (h *Helper) parent(cmd *exec.Cmd, started chan<- error) {
	defer close(h.exited)
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	err := cmd.Start()
	started <- err
	if err == nil {
		_ = cmd.Wait()
	}
}

// PID is the caller that the helper's requests name.
func (h *Helper) PID() uint32 { return uint32(h.process.Pid) }

// Do returns once the act's events have been raised, or with the reason why they were not.
func (h *Helper) Do(act Act) error {
	var errno syscall.Errno
	if h.acts.Encode(act) != nil || h.results.Decode(&errno) != nil {
		return ErrGone
	}
	if errno != 0 {
		return errno
	}
	return nil
}

// Exited is closed when the process has ended.
func (h *Helper) Exited() <-chan struct{} { return h.exited }

// Stop ends the process, and with it a Do under way.
func (h *Helper) Stop() {
	_ = h.process.Kill()
	<-h.exited
}
