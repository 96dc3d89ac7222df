package ledger

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"time"

	"longdrawer/store/id"
)

// MaxBodySize limits the body of one event.
const MaxBodySize = 256 << 10

const maxKindSize = 64

// ErrBadEvent reports an event that cannot be appended.
var ErrBadEvent = errors.New("malformed event")

// Clock is a hybrid logical clock, in nanoseconds since 1970. On one machine it only rises.
type Clock int64

// maxDrift is how far ahead of the local time a peer's clock may be and still be followed.
const maxDrift = time.Minute

// tick returns the clock of an event made at now.
func (c Clock) tick(now time.Time) Clock { return max(c+1, Clock(now.UnixNano())) }

// observe moves up to a peer's clock, unless that one is wild.
func (c Clock) observe(seen Clock, now time.Time) Clock {
	if seen > Clock(now.Add(maxDrift).UnixNano()) {
		return c
	}
	return max(c, seen)
}

// Entry is one event and its place in its author's chain. Body is shared: do not change it.
type Entry struct {
	Author id.Machine
	Name   string // the author's name, from the signed segment
	N      uint64 // position in the author's chain, from 1
	Clock  Clock
	Wall   int64 // what the author's own clock showed, in nanoseconds since 1970
	Kind   string
	Body   json.RawMessage
}

// event is one line of a segment.
type event struct {
	Clock Clock           `json:"c"`
	Wall  int64           `json:"w"`
	Kind  string          `json:"k"`
	Body  json.RawMessage `json:"b"`
}

// newEvent checks what a caller hands in, and strips the body of insignificant white space.
func newEvent(kind string, body []byte) (event, error) {
	if !validKind(kind) {
		return event{}, fmt.Errorf("%w: kind %q is not 1 to %d of a-z, 0-9, '.', '_' and '-'", ErrBadEvent, kind, maxKindSize)
	}
	if len(body) > MaxBodySize {
		return event{}, fmt.Errorf("%w: a body of %d bytes is over the limit of %d", ErrBadEvent, len(body), MaxBodySize)
	}
	compact := bytes.NewBuffer(make([]byte, 0, len(body)))
	if err := json.Compact(compact, body); err != nil {
		return event{}, fmt.Errorf("%w: %w", ErrBadEvent, err)
	}
	return event{Kind: kind, Body: compact.Bytes()}, nil
}

func validKind(kind string) bool {
	for _, c := range []byte(kind) {
		if (c < 'a' || c > 'z') && (c < '0' || c > '9') && c != '.' && c != '_' && c != '-' {
			return false
		}
	}
	return kind != "" && len(kind) <= maxKindSize
}

// line is the canonical encoding, without its newline.
func (e event) line() []byte {
	b := make([]byte, 0, 64+len(e.Kind)+len(e.Body))
	b = strconv.AppendInt(append(b, `{"c":`...), int64(e.Clock), 10)
	b = strconv.AppendInt(append(b, `,"w":`...), e.Wall, 10)
	b = append(append(b, `,"k":"`...), e.Kind...)
	b = append(append(b, `","b":`...), e.Body...)
	return append(b, '}')
}

// parseCanonical reads what line wrote, several times faster than encoding/json. It declines anything else.
func parseCanonical(line []byte) (e event, ok bool) {
	const maxSize = 8 << 10 // too short to reach encoding/json's limit on nesting
	fields := bytes.SplitN(line, []byte{','}, 4)
	if len(line) > maxSize || len(fields) < 4 {
		return e, false
	}
	between := func(field []byte, prefix, suffix string) []byte {
		return bytes.TrimSuffix(bytes.TrimPrefix(field, []byte(prefix)), []byte(suffix))
	}
	clock, _ := strconv.ParseInt(string(between(fields[0], `{"c":`, "")), 10, 64) // a failure shows below
	e.Wall, _ = strconv.ParseInt(string(between(fields[1], `"w":`, "")), 10, 64)
	e.Clock, e.Kind, e.Body = Clock(clock), string(between(fields[2], `"k":"`, `"`)), bytes.TrimSpace(between(fields[3], `"b":`, "}"))
	return e, validKind(e.Kind) && bytes.Equal(e.line(), line) && json.Valid(e.Body)
}

func parseEvent(line []byte) (e event, err error) {
	if e, ok := parseCanonical(line); ok {
		return e, nil
	}
	if err := json.Unmarshal(line, &e); err != nil {
		return e, err
	}
	if e.Kind == "" {
		return e, errors.New("an event has no kind")
	}
	return e, nil
}

func (e event) entry(author id.Machine, name string, n uint64) Entry {
	return Entry{Author: author, Name: name, N: n, Clock: e.Clock, Wall: e.Wall, Kind: e.Kind, Body: e.Body}
}
