package control

import (
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"syscall"
)

// ErrHungUp reports a daemon that went away in the middle of a call.
var ErrHungUp = errors.New("the daemon stopped before it answered")

// Do makes one call. Cancelling ctx cancels the handler. A handler's error arrives as text only.
func Do[In, Out any](ctx context.Context, socket, name string, in In, progress Progress) (out Out, err error) {
	conn, err := dial(ctx, socket)
	if err != nil {
		return out, err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()

	enc, dec := gob.NewEncoder(conn), gob.NewDecoder(conn)
	// A daemon that refuses the call hangs up early, and its reply says more than the failed write.
	sendErr := errors.Join(enc.Encode(name), enc.Encode(&in))
	if opErr := new(net.OpError); sendErr != nil && !errors.As(sendErr, &opErr) {
		return out, sendErr
	}
	for {
		var r reply
		if err := dec.Decode(&r); err != nil {
			return out, hungUp(ctx, err)
		}
		switch {
		case !r.End:
			progress(r.Step)
		case r.Failure != "":
			return out, errors.New(r.Failure)
		default:
			return out, hungUp(ctx, dec.Decode(&out))
		}
	}
}

func hungUp(ctx context.Context, err error) error {
	switch {
	case err == nil:
		return nil
	case ctx.Err() != nil:
		return ctx.Err()
	}
	return fmt.Errorf("%w (%w)", ErrHungUp, err)
}

func dial(ctx context.Context, socket string) (conn net.Conn, err error) {
	err = withShortPath(socket, func(path string) error {
		conn, err = new(net.Dialer).DialContext(ctx, "unix", path)
		return err
	})
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ECONNREFUSED) {
		return nil, ErrNoDaemon
	}
	return conn, err
}
