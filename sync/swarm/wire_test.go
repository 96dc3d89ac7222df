package swarm

import (
	"bytes"
	"errors"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"longdrawer/store/id"
)

func TestNewsEncodingIsPinned(t *testing.T) {
	batch, want := []news{1, 258 | newsPassed}, []byte{0, 2, 0, 1, 0x81, 2}
	if got := encodeNews(batch); !bytes.Equal(got, want) {
		t.Errorf("got % x", got)
	}
	if got, err := readNews(bytes.NewReader(want), 259); err != nil || !slices.Equal(got, batch) {
		t.Errorf("got %v, %v", got, err)
	}
	if _, err := readNews(bytes.NewReader(want), 258); !errors.Is(err, errProtocol) {
		t.Errorf("news beyond the list: %v", err)
	}
}

func TestMalformedRequestsAreRefused(t *testing.T) {
	n := fleet(t, 1)[0]
	for _, c := range []struct {
		topic string
		bytes int
	}{{"drawer", 0}, {"drawer", hashSize + 1}, {"drawer", (maxHashes + 1) * hashSize}, {"elsewhere", hashSize}} {
		w, r := httptest.NewRecorder(), httptest.NewRequestWithContext(t.Context(), http.MethodPost, "/", bytes.NewReader(make([]byte, c.bytes)))
		r.SetPathValue("topic", c.topic)
		if n.serveChunks(id.Machine{1}, w, r); w.Code != http.StatusBadRequest {
			t.Errorf("%+v: status %d", c, w.Code)
		}
	}
}

func TestFollowersAreLimited(t *testing.T) {
	var u followers
	for i := range maxFollowers + 1 {
		if got := u.seat(blob, id.Machine{byte(i)}); got != (i < maxFollowers) {
			t.Errorf("follower %d seated: %v", i, got)
		}
	}
	if !u.seat(blob, id.Machine{0}) || !u.seat(Drawer, id.Machine{99}) {
		t.Error("a renewal, or another topic, was refused")
	}
}

func FuzzWire(f *testing.F) {
	f.Add(encodeHashes([]id.Hash{{1}, {2}}))
	f.Add(encodeNews([]news{1, 2 | newsPassed}))
	f.Add(append(make([]byte, hashSize), 0, 1, 0, 0))
	f.Add([]byte(strings.Repeat(id.Machine{1}.String()+"@[fd00::1]:1531,", 20)))
	f.Add([]byte{0xff, 0xff, 0xff, 0xfe})
	f.Fuzz(func(t *testing.T, raw []byte) {
		if hashes, err := readHashes(bytes.NewReader(raw)); err == nil && !bytes.Equal(encodeHashes(hashes), raw) {
			t.Error("hashes do not round-trip")
		}
		if batch, err := readNews(bytes.NewReader(raw), 4); err == nil && slices.ContainsFunc(batch, func(n news) bool { return n.index() >= 4 }) {
			t.Error("news beyond the list")
		}
		if length, err := readFrameHeader(bytes.NewReader(raw)); err == nil && length > maxFrame && length != framePassed {
			t.Error("an oversized frame")
		}
		if chunks, _ := parseOffer(raw); len(chunks) > maxHashes || len(parseHolders(string(raw))) > maxIntroduced {
			t.Error("an oversized list")
		}
	})
}

func TestAChunkThatArrivesAgainIsNewsOnce(t *testing.T) {
	b, h := newBoard(), id.Hash{1}
	w := b.watch([]id.Hash{h})
	defer w.close()
	for range maxCopies {
		b.arrived(h)
		b.pass(h)
	}
	got, err := readNews(bytes.NewReader(encodeNews(w.take())), 1)
	if err != nil || !slices.Equal(got, []news{0, newsPassed}) {
		t.Errorf("a peer reads %v, %v", got, err)
	}
}
