// Package ui serves the status page, on loopback, to this user only.
package ui

import (
	"context"
	"crypto/rand"
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"time"
)

//go:embed page
var embedded embed.FS

const (
	headerLimit = 64 << 10
	stallLimit  = 10 * time.Second
	idleLimit   = 2 * time.Minute
)

// Server is the page of one run of the daemon: the next has another port and another secret.
type Server struct {
	url      string
	listener net.Listener
	http     *http.Server
}

// Listen opens the port. Run must follow.
func Listen(source Source, log *slog.Logger) (*Server, error) {
	listener, err := net.ListenTCP("tcp4", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		return nil, fmt.Errorf("listen on loopback: %w", err)
	}
	_, port, _ := net.SplitHostPort(listener.Addr().String())
	secret := strings.ToLower(rand.Text())
	page, _ := fs.Sub(embedded, "page") // the name is valid
	mux := api(source)
	mux.Handle("GET /", http.FileServerFS(page))
	return &Server{
		url:      fmt.Sprintf("http://%s/%s/", listener.Addr(), secret),
		listener: ownListener{listener},
		http: &http.Server{
			Handler:           guard(port, secret, mux),
			ReadHeaderTimeout: stallLimit,
			IdleTimeout:       idleLimit,
			MaxHeaderBytes:    headerLimit,
			ErrorLog:          slog.NewLogLogger(log.Handler(), slog.LevelDebug),
		},
	}, nil
}

// URL is the address of the page, with its secret.
func (s *Server) URL() string { return s.url }

// Run serves until ctx ends.
func (s *Server) Run(ctx context.Context) error { return Serve(ctx, s.http, s.listener) }

// Serve runs an HTTP server until ctx ends, which also ends its requests, and then waits for their handlers.
func Serve(ctx context.Context, server *http.Server, listener net.Listener) error {
	server.BaseContext = func(net.Listener) context.Context { return ctx }
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
	}
	grace, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	if server.Shutdown(grace) != nil {
		_ = server.Close() // a browser's spare connection, on which nothing was ever sent
	}
	if err := <-failed; !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}
