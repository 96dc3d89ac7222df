package daemon

import (
	"context"
	"errors"
	"os"
	"time"

	"longdrawer/cmd/longdrawer/control"
	"longdrawer/cmd/longdrawer/state"
	"longdrawer/store/bell"
)

// lockRetry is how often a process looks again while another starts, stops or runs a command.
const lockRetry = 10 * time.Millisecond

// ErrNotMounted reports a call that needs the running daemon.
var ErrNotMounted = errors.New("not mounted; start it with: longdrawer mount")

// None is the request or the result of a call that has none.
type None struct{}

// Call is something that a command can ask. In and Out travel as gob: exported fields, no interfaces.
type Call[In, Out any] struct {
	name    string
	handler handler[In, Out]
	reach   reach
}

type handler[In, Out any] func(*daemon, context.Context, In, control.Progress) (Out, error)

// reach says what a call does when no daemon is running.
type reach int

const (
	whileMounted reach = iota // it fails
	anyTime                   // it opens the store inside the command
	evenFirst                 // as anyTime, and it sets up a new state folder if there is none
)

// routes has an entry for each Call, made as the package's variables are initialised.
var routes []func(*daemon, *control.Server)

func newCall[In, Out any](name string, r reach, h handler[In, Out]) Call[In, Out] {
	routes = append(routes, func(d *daemon, s *control.Server) {
		control.Handle(s, name, func(ctx context.Context, in In, p control.Progress) (Out, error) { return h(d, ctx, in, p) })
	})
	return Call[In, Out]{name, h, r}
}

// Do makes the call on the daemon of dir or, where the call allows it and there is none, in this process.
func (c Call[In, Out]) Do(ctx context.Context, dir state.Dir, in In, progress control.Progress) (out Out, err error) {
	if progress == nil {
		progress = noProgress
	}
	for {
		out, err = control.Do[In, Out](ctx, dir.Socket(), c.name, in, progress)
		if errors.Is(err, os.ErrPermission) {
			if why := dir.Check(); why != nil {
				return out, why
			}
		}
		if !errors.Is(err, control.ErrNoDaemon) {
			return out, err
		}
		if c.reach == whileMounted {
			return out, ErrNotMounted
		}
		if out, err = c.doHere(ctx, dir, in, progress); !errors.Is(err, state.ErrLocked) {
			return out, err
		}
		progress(control.Step{Label: "waiting for another longdrawer process"})
		if !bell.Pause(ctx, lockRetry) {
			return out, ctx.Err()
		}
	}
}

func (c Call[In, Out]) doHere(ctx context.Context, dir state.Dir, in In, progress control.Progress) (out Out, err error) {
	prepare := dir.Check
	if c.reach == evenFirst {
		prepare = dir.Create
	}
	if err := prepare(); err != nil {
		return out, err
	}
	d, err := lock(dir, Options{Mounts: dir.LastMounts()})
	if err != nil {
		return out, err
	}
	defer func() { err = errors.Join(err, d.close()) }()
	if err := d.wire(storeSteps()); err != nil {
		return out, err
	}
	return c.handler(d, ctx, in, progress)
}

func noProgress(control.Step) {}
