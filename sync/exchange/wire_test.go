package exchange

import (
	"bytes"
	"encoding/hex"
	"errors"
	"reflect"
	"testing"
	"time"

	"longdrawer/store/content"
	"longdrawer/store/id"
	"longdrawer/store/ledger"
)

func sampleNote() note {
	now := time.UnixMilli(1_800_000_000_000)
	p := pulse{holder: 1, stamp: 2, heard: now.Add(-3 * time.Second), skew: -4 * time.Second}
	return note{
		now: now, hello: true, heads: map[id.Machine]ledger.Head{{5}: {Seq: 6, Events: 7, Hash: id.Hash{8}}},
		pulses:  []pulse{p},
		rows:    []row{{p, 9, true, vector{10: 11, 12: 13}}, {p, 0, false, vector{10: 11}}},
		signals: []signal{{answer, 14}},
	}
}

func sampleParcel() parcel {
	return parcel{ledger.Head{Seq: 1, Events: 2}, [][]byte{[]byte("segment")}, []content.Delivery{{Hash: id.Hash{3}, Wire: []byte("wire")}}}
}

func TestNoteEncodingIsPinned(t *testing.T) {
	const want = "80c0e285e36801010500000000000000000000000000000000000000000000000000000000000000060708000000000000000000" +
		"00000000000000000000000000000000000000000000010000000000000001020307020000000000000001020307090102000000" +
		"000000000a0b000000000000000c0d0000000000000001020307000001000000000000000c000101000000000000000e"
	raw := sampleNote().encode()
	if got := hex.EncodeToString(raw); got != want {
		t.Errorf("encoded as %s", got)
	}
	got, err := parseNote(append(raw, "a later version's addition"...))
	if err != nil || !reflect.DeepEqual(got, sampleNote()) {
		t.Errorf("read back as %+v, %v", got, err)
	}
	for n := range raw {
		if _, err := parseNote(raw[:n]); !errors.Is(err, errMalformed) {
			t.Errorf("cut to %d bytes: %v", n, err)
		}
	}
}

func TestIdleTrafficAt200Machines(t *testing.T) {
	now := time.UnixMilli(1_800_000_000_000)
	whole := vector{}
	for m := range tag(200) {
		whole[m] = 1_000_000
	}
	o := occasion{now: now, heads: map[id.Machine]ledger.Head{}}
	for m := range tag(200) {
		o.heads[id.Machine{byte(m)}] = ledger.Head{Seq: 100_000, Events: 1_000_000}
		o.rows = append(o.rows, row{pulse: pulse{m, uint64(now.UnixMilli()), now.Add(-4 * time.Minute), 0}, whole: whole})
	}
	l := &link{heard: true, stamps: map[tag]uint64{}, told: map[id.Machine]ledger.Head{}}
	sent := func() (size int) {
		for _, n := range l.notes(o, l.rowsOwed(o.rows)) {
			size += len(n.encode())
		}
		return size
	}
	first, quiet := sent(), sent()
	o.pulse = true
	minute := sent()
	t.Logf("a new link costs %d bytes, and an idle one %d a minute", first, minute)
	if first > 40<<10 || quiet != 0 || minute > 4<<10 {
		t.Errorf("sent %d, %d and %d bytes", first, quiet, minute)
	}
}

func TestAPulsePassedAroundNeverGetsYounger(t *testing.T) {
	now := time.UnixMilli(1_800_000_000_000)
	heard := now.Add(-1500 * time.Millisecond)
	n := note{now: now, pulses: []pulse{{heard: heard}}}
	for range 100 {
		var err error
		n, err = parseNote(n.encode())
		must(t, err)
		now = now.Add(300 * time.Millisecond) // held for a while before it is sent on
		n.rebase(n.now)
		n.now = now
	}
	if n.pulses[0].heard.After(heard) {
		t.Fatalf("it moved from %v to %v", heard, n.pulses[0].heard)
	}
}

func FuzzNote(f *testing.F) {
	f.Add(sampleNote().encode())
	f.Add(note{}.encode())
	f.Fuzz(func(t *testing.T, raw []byte) {
		n, err := parseNote(raw)
		if err != nil {
			return
		}
		n.rebase(time.Unix(1_800_000_000, 0))
		n.now = time.Unix(1_800_000_000, 0)
		if _, err := parseNote(n.encode()); err != nil {
			t.Fatalf("what was accepted cannot be passed on: %v", err)
		}
	})
}

func FuzzParcel(f *testing.F) {
	f.Add(sampleParcel().encode())
	f.Fuzz(func(t *testing.T, raw []byte) {
		p, err := parseParcel(raw)
		if err != nil {
			return
		}
		if again, err := parseParcel(p.encode()); err != nil || !reflect.DeepEqual(again, p) {
			t.Fatalf("read back as %+v, %v", again, err)
		}
	})
}

func FuzzReply(f *testing.F) {
	f.Add(appendSized(appendSized(nil, []byte("one")), []byte("two")))
	f.Add(appendCount(nil, 1<<40))
	f.Fuzz(func(t *testing.T, raw []byte) {
		segments, err := readSegments(bytes.NewReader(raw))
		if err == nil && (len(segments) == 0 || len(bytes.Join(segments, nil)) >= len(raw)) {
			t.Fatalf("%d bytes gave %d segments", len(raw), len(segments))
		}
	})
}
