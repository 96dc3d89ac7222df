// Package mount attaches a FUSE filesystem to a folder and takes it away again, as root or as an ordinary user.
//
// Nothing here sends a request to a mount that this process serves: a process killed while it waits for its own
// answer can never exit.
package mount

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
)

// Type is what the mount table shows for both filesystems.
const Type = "fuse." + subtype

// LevelTrace is the level at which Options.Log also gets a line for each request and each answer.
const LevelTrace = slog.LevelDebug - 4

const (
	subtype       = "longdrawer"
	maxTransfer   = 1 << 20
	maxBackground = 64

	// The kernel lets go of a closed file a moment after close returns, so a mount may be busy only briefly.
	busyRetries = 20
	busyPause   = 25 * time.Millisecond
)

var (
	// ErrNoFUSE reports a machine on which nothing can be mounted. The message says what to install.
	ErrNoFUSE = errors.New("FUSE is not available")
	// ErrBusy reports a mount that a program is still using.
	ErrBusy = errors.New("the mount is busy")
	// ErrMounted reports a folder on which a running daemon is mounted.
	ErrMounted = errors.New("already mounted")
	// ErrNotMounted reports a folder that is not one of our mounts.
	ErrNotMounted = errors.New("not mounted")
)

// Options says how to mount. Every mount is nosuid and nodev, and the kernel checks permissions.
type Options struct {
	// Source is the first column of the mount table. It must equal the fstab source, or mount -a mounts twice.
	Source     string
	AllowOther bool
	// AllowRoot lets root in as well as the owner. The kernel can only let in everyone, so the filesystem must then show
	// a top folder that is closed to others.
	AllowRoot bool
	ReadOnly  bool
	// Flags are generic mount options, such as noexec and noatime. See IsFlag.
	Flags []string
	// Capabilities are the fuse.CAP_* bits that the filesystem wants beyond go-fuse's defaults.
	Capabilities uint64
	// FD, if not zero, is the connection of a mount that a privileged process has already made on the folder.
	FD int
	// Pause, if set, stops the filesystem's own use of the mount during an unmount, which would find it busy.
	Pause func() (resume func())
	Log   *slog.Logger
}

// Filesystem answers the kernel's requests.
type Filesystem interface {
	fuse.RawFileSystem
	// Connect comes before the first request.
	Connect(*Kernel)
}

// Mount is a filesystem being served.
type Mount struct {
	entry Entry
	done  chan struct{}
	pause func() (resume func())
}

// New mounts fs on the existing folder dir, in place of a dead mount if there is one, and returns once the kernel
// has accepted it. The kernel keeps cached pages and symlinks until fs tells it otherwise.
func New(dir string, fs Filesystem, o Options) (*Mount, error) {
	if o.Source == "" {
		o.Source = subtype
	}
	if o.Log == nil {
		o.Log = slog.New(slog.DiscardHandler)
	}
	dir, err := resolve(dir)
	if err != nil {
		return nil, err
	}
	fd := o.FD
	if fd == 0 {
		if err := Clear(dir); err != nil {
			return nil, err
		}
		if fd, err = attach(dir, o, os.Geteuid(), os.Getegid()); err != nil {
			return nil, fmt.Errorf("mount %s: %w", dir, err)
		}
	}
	server, err := newServer(fd, fs, o)
	if err != nil {
		return nil, errors.Join(fmt.Errorf("mount %s: %w", dir, err), detach(dir, true))
	}
	m := &Mount{done: make(chan struct{}), pause: o.Pause}
	go func() {
		defer close(m.done)
		server.serve()
	}()
	if m.entry, err = Find(dir); err != nil {
		return nil, errors.Join(err, detach(dir, true))
	}
	m.entry.widenReadAhead()
	return m, nil
}

func protocolOptions(o Options) *fuse.MountOptions {
	return &fuse.MountOptions{
		Name:                     subtype,
		MaxWrite:                 maxTransfer,
		MaxBackground:            maxBackground,
		EnableSymlinkCaching:     true,
		ExplicitDataCacheControl: true,
		ExtraCapabilities:        o.Capabilities,
		DisabledCapabilities:     fuse.CAP_PASSTHROUGH,
		Debug:                    o.Log.Enabled(context.Background(), LevelTrace),
		Logger:                   slog.NewLogLogger(o.Log.Handler(), slog.LevelDebug),
		PanicHandler:             panicHandler(o.Log),
	}
}

// Entry is the mount's line in the mount table.
func (m *Mount) Entry() Entry { return m.entry }

// Done is closed once the filesystem is unmounted, by anyone, and its last request has been answered.
func (m *Mount) Done() <-chan struct{} { return m.done }

// Unmount takes the filesystem away. While a program uses it, it fails with ErrBusy and goes on serving.
func (m *Mount) Unmount() error {
	if m.pause != nil {
		defer m.pause()()
	}
	if m.attached() {
		if err := unmount(m.entry.Dir); err != nil && !errors.Is(err, ErrNotMounted) {
			return err
		}
	}
	m.drain()
	return nil
}

// Detach takes the filesystem away even if it is busy. Programs that still use it get errors.
func (m *Mount) Detach() error {
	if m.attached() {
		if err := detach(m.entry.Dir, true); err != nil {
			return err
		}
	}
	m.drain()
	return nil
}

// attached reports whether the folder still shows this mount, and not a later one.
func (m *Mount) attached() bool {
	select {
	case <-m.done:
		return false
	default:
		now, err := Find(m.entry.Dir)
		return err == nil && now == m.entry
	}
}

// drain waits for the last request. A bind mount, a copy in another mount namespace or an open file can keep the
// connection alive; it is then cut where that is allowed, and otherwise ends with the process.
func (m *Mount) drain() {
	for range 2 {
		select {
		case <-m.done:
			return
		case <-time.After(time.Second):
			m.entry.abort()
		}
	}
}

func unmount(dir string) error {
	entry, err := Find(dir)
	if err != nil {
		return err
	}
	for range busyRetries {
		if err = detach(entry.Dir, false); !errors.Is(err, ErrBusy) {
			return err
		}
		time.Sleep(busyPause)
	}
	return busyError(entry.Dir, describeUsers(entry.Dir))
}

// Clear removes what a crashed daemon left mounted on dir. It fails with ErrMounted if a daemon answers there, and
// does nothing if there is no mount of ours. Call it before looking at dir in any other way.
func Clear(dir string) error {
	for {
		entry, err := Find(dir)
		if errors.Is(err, ErrNotMounted) {
			return nil
		}
		if err != nil {
			return err
		}
		if !entry.Dead() {
			return fmt.Errorf("%s is %w (from %s); to stop it: longdrawer unmount", entry.Dir, ErrMounted, entry.Source)
		}
		if err := detach(entry.Dir, true); err != nil {
			if still, _ := Find(dir); still == entry { // else someone has just cleared it
				return fmt.Errorf("clear the dead mount: %w", err)
			}
		}
	}
}
