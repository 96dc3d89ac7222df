package ledger

import (
	"bytes"
	"crypto/ed25519"
	"encoding/json"
	"slices"
	"strconv"
	"testing"
	"time"

	"go.uber.org/goleak"

	"longdrawer/store/kv"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var epoch = time.Date(2026, 12, 1, 14, 0, 0, 0, time.UTC)

func testKey(name string) ed25519.PrivateKey {
	return ed25519.NewKeyFromSeed(bytes.Repeat([]byte(name), ed25519.SeedSize)[:ed25519.SeedSize])
}

// node is a machine with one view: the set of notes that it has been told.
type node struct {
	*Ledger
	t        testing.TB
	time     time.Time
	follower *Follower
	notes    map[string]string // note: author's name
	resets   int
}

func newNode(t testing.TB, name string) *node { return openNode(t, kv.Memory(), name, false) }

func openNode(t testing.TB, db *kv.DB, name string, returning bool) *node {
	t.Helper()
	n := &node{t: t, time: epoch, notes: map[string]string{}}
	var err error
	n.Ledger, err = Open(db, Options{Key: testKey(name), Name: name, Returning: returning, Now: func() time.Time { return n.time }})
	must(t, err)
	n.follower = n.Follow(View{
		Name: "notes", Kinds: []string{"note"},
		Apply: func(_ *kv.Txn, e Entry) error {
			var note string
			err := json.Unmarshal(e.Body, &note)
			n.notes[note] = e.Name
			return err
		},
		Reset: func() error {
			n.resets++
			clear(n.notes)
			return nil
		},
	})
	return n
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// copy is the machine restored from an image taken now.
func (n *node) copy() *node {
	db := kv.Memory()
	must(n.t, n.db.View(func(from *kv.Txn) error {
		return from.Scan([]byte{'l'}, nil, func(key, val []byte) (bool, error) {
			return true, db.Update(func(to *kv.Txn) error { return to.Set(key, val) })
		})
	}))
	return n.reopen(db, n.name)
}

func (n *node) reopen(db *kv.DB, name string) *node {
	next := openNode(n.t, db, name, name == n.name)
	for note, by := range n.notes {
		next.notes[note] = by
	}
	return next
}

func (n *node) append(note string) (e Entry) {
	n.t.Helper()
	must(n.t, n.db.Update(func(tx *kv.Txn) (err error) {
		e, err = n.Append(tx, "note", []byte(strconv.Quote(note)))
		return err
	}))
	return e
}

// write seals each note in a segment of its own.
func (n *node) write(notes ...string) {
	n.t.Helper()
	for _, note := range notes {
		n.append(note)
		must(n.t, n.Flush())
	}
}

func (n *node) fetch(span Span) (raws [][]byte) {
	n.t.Helper()
	for seq := span.From; seq <= span.To; seq++ {
		raw, err := n.Segment(span.Machine, seq)
		must(n.t, err)
		raws = append(raws, raw)
	}
	return raws
}

func (n *node) ownSegments() [][]byte { return n.fetch(Span{n.self, 1, n.Heads()[n.self].Seq}) }

// pull fetches until nothing is lacking, and fails if that never happens.
func (n *node) pull(peer *node) {
	n.t.Helper()
	for range 10 {
		spans := n.Lacks(peer.Heads())
		if len(spans) == 0 {
			return
		}
		for _, span := range spans {
			must(n.t, n.Receive(peer.fetch(span)...))
		}
	}
	n.t.Fatalf("%s still lacks %v", n.name, n.Lacks(peer.Heads()))
}

func (n *node) expect(notes ...string) {
	n.t.Helper()
	must(n.t, n.follower.CatchUp())
	var got []string
	for note := range n.notes {
		got = append(got, note)
	}
	slices.Sort(got)
	if slices.Sort(notes); !slices.Equal(got, notes) {
		n.t.Fatalf("%s sees %q, want %q", n.name, got, notes)
	}
}

func numbered(prefix string, count int) (notes []string) {
	for i := range count {
		notes = append(notes, prefix+strconv.Itoa(i))
	}
	return notes
}
