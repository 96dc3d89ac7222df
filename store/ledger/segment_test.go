package ledger

import (
	"bytes"
	"crypto/ed25519"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
	"testing"

	"longdrawer/store/id"
	"longdrawer/store/kv"
)

// The golden segment is a permanent contract: it must always be written, and read, as it is here.
const (
	goldenText = `{"v":1,"machine":"af06a3e3291714e4f356c19c9b15cd1951ec6e6662aa77be07547f289383341d","name":"a","seq":1,"first":1,"prev":"0000000000000000000000000000000000000000000000000000000000000000"}
{"c":1796133600000000000,"w":1796133600000000000,"k":"note","b":"é<\n"}
{"c":1796133600000000001,"w":1796133600000000000,"k":"put","b":{"z":1,"a":[true]}}
`
	goldenHash = "bf30090924e45ec0e80a5ec76d43083def43e87fdd989eb2f8043fd20a293537"
	goldenRaw  = "4c44534701d8fd9f3a24809c809569b0ac6905c1b0df28ba7f053919e2277d9aea237a30fbf33e78197a7b1fdd62c06bca2484d33562da" +
		"6a2c08b8015204ef7587deb84a0c28b52ffd40005800650500c2cb252490a72133c526d9659b6e44847653436dfbc9445fadd158359e3e" +
		"f9e97fdaa36599430e06c7f30c34836902f6fcc37dc29d86a1c045004061e1fbe4f76e0c96ef0b107e9a89ca16eedb9de33942087ddf68" +
		"46f1c37db36010ca0ff707bdf89dbfef042fbf1f30651a9219106525b550276b3123aadada1a15c3435398b0c6b0a94a2575c2850cc94e" +
		"56a4f0f7bd20081a277eb86fdc0906004b1806c48b0936dba90383e3edb3e4cc"
)

func TestGoldenSegmentIsWritten(t *testing.T) {
	a := newNode(t, "a")
	a.append("é<\n")
	must(t, a.db.Update(func(tx *kv.Txn) error {
		_, err := a.Append(tx, "put", []byte("{ \"z\": 1,\n \"a\": [true] }"))
		return err
	}))
	must(t, a.Flush())
	raw := a.ownSegments()[0]
	_, plain, err := unwrap(raw)
	must(t, err)
	if string(plain) != goldenText {
		t.Errorf("text:\n%s", plain)
	}
	if got := a.Heads()[a.self].Hash.String(); got != goldenHash {
		t.Errorf("hash: %s", got)
	}
	if !strings.HasPrefix(goldenRaw, hex.EncodeToString(raw[:envelopeSize])) { // the compressor is free to change
		t.Errorf("envelope: %x", raw)
	}
}

func TestGoldenSegmentIsRead(t *testing.T) {
	raw, err := hex.DecodeString(goldenRaw)
	must(t, err)
	b := newNode(t, "b")
	must(t, b.Receive(raw))
	b.expect("é<\n")
}

// signText signs any text as machine a.
func signText(text string) []byte {
	return envelop(ed25519.Sign(testKey("a"), signedText(id.Sum([]byte(text)))), []byte(text))
}

func firstHeader(more string) string {
	return fmt.Sprintf(`{"v":1,"machine":"%s","name":"a","seq":1,"first":1%s}`+"\n", id.MachineOf(testKey("a")), more)
}

const noteLine = `{"c":1,"w":1,"k":"note","b":"x"}` + "\n"

func badSegments() map[string][]byte {
	good := signText(firstHeader("") + noteLine)
	flipped := bytes.Clone(good)
	flipped[10] ^= 1
	return map[string][]byte{
		"empty":            nil,
		"cut short":        good[:len(good)-3],
		"bad signature":    flipped,
		"another's key":    signText(firstHeader(`,"machine":"`+id.MachineOf(testKey("c")).String()+`"`) + noteLine),
		"oversized":        append(bytes.Clone(good), make([]byte, MaxSegmentSize)...),
		"bomb":             signText(firstHeader("") + strings.Repeat(" ", 8*MaxSegmentSize) + noteLine),
		"no events":        signText(firstHeader("")),
		"too many events":  signText(firstHeader("") + strings.Repeat(noteLine, maxSegmentEvents+1)),
		"no final newline": signText(firstHeader("") + strings.TrimSpace(noteLine)),
		"not JSON":         signText(firstHeader("") + "{\n"),
		"no kind":          signText(firstHeader("") + "{}\n"),
		"segment zero":     signText(firstHeader(`,"seq":0`) + noteLine),
		"slash in name":    signText(firstHeader(`,"name":"a/b"`) + noteLine),
	}
}

func TestBadSegmentsChangeNothing(t *testing.T) {
	b := newNode(t, "b")
	for name, raw := range badSegments() {
		if err := b.Receive(raw); !errors.Is(err, ErrBadSegment) || len(b.Heads()) != 0 {
			t.Errorf("%s: error %v, heads %v", name, err, b.Heads())
		}
	}
	good := signText(firstHeader("") + noteLine)
	newer := bytes.Clone(good)
	newer[len(magic)]++
	if err := b.Receive(newer, good); !errors.Is(err, ErrNewerFormat) {
		t.Errorf("newer format: %v", err)
	}
	b.expect("x")
}

func TestUnknownFieldsAndKindsAreRelayedAndAppliedAfterAnUpgrade(t *testing.T) {
	raw := signText(firstHeader(`,"future":[1]`) + `{"c":1,"w":1,"k":"note","b":"x","more":{}}` + "\n" + `{"c":2,"w":2,"k":"star","b":{"n":5}}` + "\n")
	b, c := newNode(t, "b"), newNode(t, "c")
	must(t, b.Receive(raw))
	b.expect("x")
	c.pull(b)
	if got := c.fetch(Span{id.MachineOf(testKey("a")), 1, 1}); !bytes.Equal(got[0], raw) {
		t.Error("the segment changed on its way")
	}
	var bodies []string
	must(t, b.Follow(View{
		Name: "notes", Kinds: []string{"note", "star"}, Reset: func() error { return nil },
		Apply: func(_ *kv.Txn, e Entry) error {
			bodies = append(bodies, string(e.Body))
			return nil
		},
	}).CatchUp())
	if got := strings.Join(bodies, " "); got != `"x" {"n":5}` {
		t.Errorf("the upgraded view applied %s", got)
	}
}

func FuzzSegment(f *testing.F) {
	for _, raw := range badSegments() {
		f.Add(raw[:min(len(raw), 4096)])
	}
	f.Add([]byte(goldenText))
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, raw := range [][]byte{data, signText(string(data))} {
			s, err := parseSegment(raw)
			if err != nil {
				if !errors.Is(err, ErrBadSegment) && !errors.Is(err, ErrNewerFormat) {
					t.Fatalf("unexpected error: %v", err)
				}
				continue
			}
			if len(s.entries) == 0 || s.entries[len(s.entries)-1].N != s.head().Events {
				t.Fatalf("head %v does not match %d events", s.head(), len(s.entries))
			}
		}
	})
}
