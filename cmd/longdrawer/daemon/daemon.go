// Package daemon wires the parts of Longdrawer together and answers the commands' calls.
// wiring.go has the order; each feature has a file with its wiring, its calls and its share of the status report.
package daemon

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"time"

	"longdrawer/cmd/longdrawer/config"
	"longdrawer/cmd/longdrawer/state"
	"longdrawer/cmd/longdrawer/status"
)

// daemon is one opened state folder: mounted and online, or opened by a command for the length of one call.
type daemon struct {
	parts

	dir     state.Dir
	config  config.Config
	log     *slog.Logger
	online  bool // false inside a command: nothing is mounted, no task runs, and the network parts are nil
	options Options
	now     func() time.Time // every part's clock

	mounts    []*filesystem // the drawer first
	stop      context.CancelCauseFunc
	tasks     []task
	closers   []func() error
	reporters []func(*status.Report)
}

type task struct {
	name string
	run  func(context.Context) error
}

// lock takes the state folder, and reads its settings.
func lock(dir state.Dir, options Options) (*daemon, error) {
	settings, err := config.Load(dir.Config())
	if err != nil {
		return nil, err
	}
	now, err := clock()
	if err != nil {
		return nil, err
	}
	unlock, err := dir.Lock()
	if err != nil {
		return nil, err
	}
	d := &daemon{dir: dir, config: settings, options: options, now: now, log: slog.New(slog.DiscardHandler)}
	d.onClose(unlock)
	return d, nil
}

// clock is the system's, moved by $LONGDRAWER_CLOCK_SKEW: Linux has no namespace for the time of day, and this is
// how a wrong clock is tried out.
func clock() (func() time.Time, error) {
	text := os.Getenv("LONGDRAWER_CLOCK_SKEW")
	if text == "" {
		return time.Now, nil
	}
	skew, err := time.ParseDuration(text)
	if err != nil {
		return nil, fmt.Errorf("$LONGDRAWER_CLOCK_SKEW: %w", err)
	}
	return func() time.Time { return time.Now().Add(skew) }, nil
}

// background has the mounted daemon run a task until it stops. An error from the task stops the daemon.
func (d *daemon) background(name string, run func(context.Context) error) {
	d.tasks = append(d.tasks, task{name, run})
}

// onClose runs fn after every task has ended, in the reverse order of these calls.
func (d *daemon) onClose(fn func() error) { d.closers = append(d.closers, fn) }

// onStatus lets fn add to each status report. It is called often, from any goroutine, and must be quick.
func (d *daemon) onStatus(fn func(*status.Report)) { d.reporters = append(d.reporters, fn) }

func (d *daemon) close() (err error) {
	for _, fn := range slices.Backward(d.closers) {
		err = errors.Join(err, fn())
	}
	d.closers = nil
	return err
}

// wire runs the steps in order.
func (d *daemon) wire(steps []func(*daemon) error) error {
	for _, step := range steps {
		if err := step(d); err != nil {
			return err
		}
	}
	return nil
}
