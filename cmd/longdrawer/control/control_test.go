package control

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// serve listens in a folder whose path is too long for a socket address.
func serve(t *testing.T, fn func(context.Context, string, Progress) (string, error)) (socket string) {
	t.Helper()
	dir := filepath.Join(t.TempDir(), strings.Repeat("long", 40))
	if err := os.Mkdir(dir, 0o700); err != nil {
		t.Fatal(err)
	}
	socket = filepath.Join(dir, "sock")
	s, err := Listen(socket)
	if err != nil {
		t.Fatal(err)
	}
	Handle(s, "call", fn)
	done := make(chan error)
	go func() { done <- s.Run(t.Context()) }()
	t.Cleanup(func() {
		if err := <-done; err != nil {
			t.Error(err)
		}
	})
	return socket
}

func ignore(Step) {}

func TestCallCarriesAnyBytesAndProgress(t *testing.T) {
	socket := serve(t, func(_ context.Context, in string, progress Progress) (string, error) {
		progress(Step{Label: "half", Done: 1, Total: 2})
		return in + "!", nil
	})
	var last Step
	out, err := Do[string, string](t.Context(), socket, "call", "a\xff", func(s Step) { last = s })
	if err != nil || out != "a\xff!" || last != (Step{Label: "half", Done: 1, Total: 2}) {
		t.Errorf("got %q, %v after %+v", out, err, last)
	}
}

func TestFailuresSayWhy(t *testing.T) {
	socket := serve(t, func(context.Context, string, Progress) (string, error) { return "", errors.New("no such thing") })
	for _, c := range []struct{ name, in, want string }{
		{"call", "", "no such thing"},
		{"unheard-of", "", "another version"},
		{"call", strings.Repeat("x", maxRequest), "read the request"},
	} {
		if _, err := Do[string, string](t.Context(), socket, c.name, c.in, ignore); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %q", err, c.want)
		}
	}
	if _, err := Do[string, string](t.Context(), socket+"2", "call", "", ignore); !errors.Is(err, ErrNoDaemon) {
		t.Errorf("with no socket: %v", err)
	}
}

func TestCancellingTheCallerCancelsTheHandler(t *testing.T) {
	ended := make(chan struct{})
	socket := serve(t, func(ctx context.Context, _ string, progress Progress) (string, error) {
		defer close(ended)
		progress(Step{Label: "started"})
		<-ctx.Done()
		return "", ctx.Err()
	})
	ctx, cancel := context.WithCancel(t.Context())
	if _, err := Do[string, string](ctx, socket, "call", "", func(Step) { cancel() }); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
	<-ended
}
