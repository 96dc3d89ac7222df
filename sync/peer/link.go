package peer

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"
)

const (
	// MaxMessage is the size of the largest payload.
	MaxMessage = 2 << 20

	maxBacklog   = 8 << 20
	pingInterval = 2500 * time.Millisecond
	// silenceLimit is how long a link may carry nothing, not even a ping, before it counts as dead.
	silenceLimit = 9 * time.Second
	frameHeader  = 5 // the payload's length, and the topic's
)

var (
	// ErrBacklog reports a peer that takes its messages too slowly. The link is dropped, so that both sides start afresh.
	ErrBacklog = errors.New("too many messages are waiting")
	// ErrTooLarge reports a payload over MaxMessage.
	ErrTooLarge = errors.New("message too large")
)

// link is a standing connection that carries frames.
type link struct {
	conn     *conn
	hello    hello
	outbound bool
	since    time.Time
	reversed chan *conn          // connections that the peer has dialled for our requests
	dialling *semaphore.Weighted // those that we are dialling for its requests
	wake     chan struct{}
	closing  chan struct{}
	done     chan struct{} // closed after the last OnLink call

	// Under the Net's lock.
	open  bool // its OnLink calls have begun, so it takes messages
	ready bool // and have ended

	mu      sync.Mutex
	backlog []byte
	closed  bool
}

func newLink(c *conn, h hello, outbound bool) *link {
	return &link{
		conn: c, hello: h, outbound: outbound, since: time.Now(),
		reversed: make(chan *conn),
		dialling: semaphore.NewWeighted(maxConnsPerMember / 2),
		wake:     make(chan struct{}, 1),
		closing:  make(chan struct{}),
		done:     make(chan struct{}),
	}
}

func (l *link) send(topic string, payload []byte) error {
	if len(payload) > MaxMessage || len(topic) > math.MaxUint8 {
		return fmt.Errorf("%w: %d bytes", ErrTooLarge, len(payload))
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed {
		return ErrNoLink
	}
	if len(l.backlog)+len(payload) > maxBacklog {
		l.closeLocked()
		return ErrBacklog
	}
	l.backlog = appendFrame(l.backlog, topic, payload)
	select {
	case l.wake <- struct{}{}:
	default:
	}
	return nil
}

func (l *link) close() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.closeLocked()
}

func (l *link) closeLocked() {
	if !l.closed {
		l.closed = true
		close(l.closing)
		_ = l.conn.raw.Close() // ends the reader, which does the rest
	}
}

// write sends all that has queued up in one go, and an empty frame when there has been nothing for a while.
func (l *link) write() {
	defer l.close()
	ping := time.NewTimer(pingInterval)
	defer ping.Stop()
	for {
		var frames []byte
		select {
		case <-l.closing:
			return
		case <-ping.C:
			frames = appendFrame(nil, "", nil)
		case <-l.wake:
			l.mu.Lock()
			frames, l.backlog = l.backlog, nil
			l.mu.Unlock()
		}
		if _, err := l.conn.Write(frames); err != nil {
			return
		}
		ping.Reset(pingInterval)
	}
}

// read delivers frames until the link fails.
func (l *link) read(deliver func(topic string, payload []byte)) error {
	r := bufio.NewReader(wakefulReader{l.conn})
	for {
		topic, payload, err := readFrame(r)
		if err != nil {
			return err
		}
		if topic != "" {
			deliver(topic, payload)
		}
	}
}

// wakefulReader fails after silenceLimit with no byte, however slowly a large frame comes.
type wakefulReader struct{ conn *conn }

func (r wakefulReader) Read(p []byte) (int, error) {
	_ = r.conn.SetReadDeadline(time.Now().Add(silenceLimit)) // a closed connection fails the read too
	return r.conn.Read(p)
}

func appendFrame(dst []byte, topic string, payload []byte) []byte {
	dst = binary.BigEndian.AppendUint32(dst, uint32(len(payload)))
	return append(append(append(dst, byte(len(topic))), topic...), payload...)
}

func readFrame(r io.Reader) (topic string, payload []byte, err error) {
	var header [frameHeader]byte
	if _, err := io.ReadFull(r, header[:]); err != nil {
		return "", nil, err
	}
	size, topicSize := binary.BigEndian.Uint32(header[:]), int(header[4])
	if size > MaxMessage {
		return "", nil, fmt.Errorf("%w: %d bytes", ErrTooLarge, size)
	}
	body := make([]byte, topicSize+int(size))
	if _, err := io.ReadFull(r, body); err != nil {
		return "", nil, err
	}
	return string(body[:topicSize]), body[topicSize:], nil
}
