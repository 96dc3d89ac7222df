package peer

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"time"

	"longdrawer/store/id"
	"longdrawer/sync/trust"
)

const (
	refusalHeader  = "Longdrawer-Refusal"
	maxHeaderBytes = 64 << 10
	acceptPause    = 100 * time.Millisecond
)

// refusals are the errors that keep their identity across the wire.
var refusals = map[string]error{
	"stranger": trust.ErrStranger,
	"expelled": trust.ErrExpelled,
	"wrong":    trust.ErrWrongToken,
	"used":     trust.ErrUsedToken,
	"expired":  trust.ErrExpiredToken,
}

type connKey struct{}

// Handle serves a route, in the pattern syntax of http.ServeMux, to members only.
func (n *Net) Handle(pattern string, handler http.Handler) { n.routes.Handle(pattern, handler) }

// Caller is the member that made a request.
func Caller(r *http.Request) id.Machine { return connOf(r).machine }

func connOf(r *http.Request) *conn {
	c, _ := r.Context().Value(connKey{}).(*conn)
	return c
}

func (n *Net) newServer(ctx context.Context) *http.Server {
	return &http.Server{
		Handler:           http.HandlerFunc(n.serveHTTP),
		BaseContext:       func(net.Listener) context.Context { return ctx },
		ConnContext:       func(ctx context.Context, c net.Conn) context.Context { return context.WithValue(ctx, connKey{}, c) },
		ReadHeaderTimeout: handshakeTimeout,
		IdleTimeout:       2 * idleTimeout, // the client closes first, so it never writes into a closing connection
		MaxHeaderBytes:    maxHeaderBytes,
		ErrorLog:          slog.NewLogLogger(n.log.Handler(), slog.LevelWarn),
	}
}

func (n *Net) accept(ctx context.Context) {
	for {
		raw, err := n.listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil { // out of descriptors, most likely
			time.Sleep(acceptPause)
			continue
		}
		c := n.track(raw, tls.Server)
		n.spawn(func() {
			if n.handshake(ctx, c) == nil {
				n.served.push(c)
			}
		})
	}
}

// serveHTTP is the one door. It checks each request, not each connection, so an expulsion takes effect at once.
func (n *Net) serveHTTP(w http.ResponseWriter, r *http.Request) {
	if !n.begin() {
		panic(http.ErrAbortHandler)
	}
	defer n.tasks.Done()
	c := connOf(r)
	if r.Body != http.NoBody {
		// The server decides whether to reuse the connection by its own Body, so the handler gets a copy.
		r = r.WithContext(r.Context())
		r.Body = newPacedBody(r.Body, c)
	}
	switch err := n.fleet.Check(c.machine); {
	case r.Method == http.MethodPost && r.URL.Path == joinPath:
		n.serveJoin(w, r)
	case err != nil:
		refuse(w, err)
	default:
		n.routes.ServeHTTP(w, r)
	}
}

func refuse(w http.ResponseWriter, err error) {
	w.Header().Set("Connection", "close")
	for code, known := range refusals {
		if errors.Is(err, known) {
			w.Header().Set(refusalHeader, code)
		}
	}
	http.Error(w, err.Error(), http.StatusForbidden)
}

// refusal is the reason in a reply, or nil if the reply is no refusal.
func refusal(resp *http.Response) error { return refusals[resp.Header.Get(refusalHeader)] }

// pacedBody fails when the client stops sending, however long the whole body takes.
type pacedBody struct {
	io.ReadCloser
	conn *conn
	err  error
}

func newPacedBody(body io.ReadCloser, c *conn) *pacedBody {
	b := &pacedBody{ReadCloser: body, conn: c}
	b.extend() // for the server, which reads what the handler leaves
	return b
}

func (b *pacedBody) extend() { _ = b.conn.SetReadDeadline(time.Now().Add(stallTimeout)) }

func (b *pacedBody) Read(p []byte) (n int, err error) {
	if b.err != nil {
		return 0, b.err // a deadline set now would cut off the reply
	}
	b.extend()
	n, b.err = b.ReadCloser.Read(p)
	return n, b.err
}
