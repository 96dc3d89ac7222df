package tree

import (
	"encoding/json"
	"reflect"
	"testing"

	"longdrawer/store/content"
	"longdrawer/store/id"
	"longdrawer/store/ledger"
)

const goldenPut = `{"after":7,"v":"01000000000000000000000000000000",` +
	`"at":{"dir":"02000000000000000000000000000000","name":"100%25 é%FF"},` +
	`"content":{"h":"2d711642b726b04401627ca9fbac32f5c8530fb1903cc4db02258717921a4881","n":1},` +
	`"mode":420,"mtime":-5,"xattrs":[{"k":"user.a","v":"AP8="}],` +
	`"replaces":[{"v":"03000000000000000000000000000000","dir":"00000000000000000000000000000000","name":"old"}],` +
	`"from":"03000000000000000000000000000000","lost":{"name":"f","by":"m","wall":9},` +
	`"touch":[{"dir":"02000000000000000000000000000000","mtime":8}]}`

func TestEventEncodingIsPinned(t *testing.T) {
	want := &Event{
		Kind: KindPut, After: 7, Version: id.Version{1}, Slot: Slot{id.Dir{2}, "100% é\xff"},
		File: File{
			Content: content.Ref{Hash: id.Sum([]byte("x")), Size: 1},
			Meta:    Meta{Mode: 0o644, Mtime: -5, Xattrs: []Xattr{{"user.a", []byte{0, 255}}}},
		},
		Replaces: []Placed{{id.Version{3}, Slot{Name: "old"}}}, From: id.Version{3},
		Lost: Lost{"f", "m", 9}, Touch: []Touch{{id.Dir{2}, 8}},
	}
	if body, err := json.Marshal(want); err != nil || string(body) != goldenPut {
		t.Errorf("wrote %s (%v)", body, err)
	}
	if got, err := ParseEvent(ledger.Entry{Kind: KindPut, Body: []byte(goldenPut)}); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("read %+v (%v)", got, err)
	}
}

func FuzzParseEvent(f *testing.F) {
	f.Add(KindPut, []byte(goldenPut))
	f.Add(KindMkdir, []byte(`{"dirs":["01000000000000000000000000000000"],"at":{"name":"%2e%2e"}}`))
	f.Add(KindRemove, []byte(`{"replaces":[{"name":"%"}]}`))
	f.Fuzz(func(t *testing.T, kind string, body []byte) {
		e, err := ParseEvent(ledger.Entry{Kind: kind, Body: body})
		if err != nil {
			return
		}
		if (kind == KindPut || kind == KindMkdir || kind == KindMoveDir) && checkName(string(e.Slot.Name)) != nil {
			t.Fatalf("accepted the name %q", e.Slot.Name)
		}
		written, _ := json.Marshal(e)
		again, err := ParseEvent(ledger.Entry{Kind: kind, Body: written})
		if err != nil || again.Slot != e.Slot || !again.sameBytes(e.File) || !again.equal(e.Meta) {
			t.Fatalf("%s reads back as %+v (%v)", written, again, err)
		}
	})
}
