package mount

import "github.com/hanwen/go-fuse/v2/fuse"

// Lent is the result of a read whose bytes lie in the filesystem's own memory. done is called after the last use of them.
func Lent(parts [][]byte, done func()) fuse.ReadResult {
	return lent{fuse.ReadResultVector(parts), parts, done}
}

type lent struct {
	fuse.ReadResult
	parts [][]byte
	done  func()
}

func (l lent) Done() { l.done() }

// answered is the status, no errno, that go-fuse is given for a request whose answer has been sent already.
const answered fuse.Status = 1 << 16

// lender has the kernel copy what was read from where it lies. go-fuse would first copy it into its answer.
type lender struct {
	Filesystem
	kernel *Kernel
}

func (l lender) Read(cancel <-chan struct{}, in *fuse.ReadIn, buf []byte) (fuse.ReadResult, fuse.Status) {
	result, status := l.Filesystem.Read(cancel, in, buf)
	if !status.Ok() {
		return nil, status
	}
	defer result.Done()
	loan, ok := result.(lent)
	if !ok {
		if buf, status = result.Bytes(buf); !status.Ok() {
			return nil, status
		}
		loan.parts = [][]byte{buf}
	}
	l.kernel.noteRefusal(&in.InHeader, l.kernel.send(in.Unique, fuse.OK, loan.parts...))
	return nil, answered
}
