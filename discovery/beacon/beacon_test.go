package beacon

import (
	"bytes"
	"log/slog"
	"net/netip"
	"reflect"
	"slices"
	"testing"

	"longdrawer/store/id"
)

var (
	source          = netip.MustParseAddr("10.0.0.2")
	current, former = [32]byte{1}, [32]byte{2}
	sample          = packet{
		channel: drawerChannel, machine: id.Machine(id.Sum([]byte("peer"))), port: 1533, generation: 5 << 32, counter: 10,
		have: []Tag{Tag([]byte("a 16-byte digest"))}, want: []Tag{},
	}
)

// listener is a Beacon with no socket: the tests hand it datagrams.
func listener() (*Beacon, *[]Announcement) {
	b := New(Options{
		Self: id.Machine{9}, Log: slog.New(slog.DiscardHandler),
		Keys: func() [][32]byte { return [][32]byte{current, former} }, Machines: func() int { return 2 },
	})
	b.refreshKeys()
	var heard []Announcement
	b.OnAnnouncement(func(a Announcement) { heard = append(heard, a) })
	return b, &heard
}

func TestAnOnlookerLearnsNothing(t *testing.T) {
	raw := sample.seal(newKey(current))
	if bytes.Contains(raw, sample.machine[:4]) || bytes.Contains(raw, []byte("digest")) {
		t.Error("the packet shows its content")
	}
	if full := (packet{channel: blobChannel, have: make([]Tag, 64)}).seal(newKey(current)); len(full) > maxPacket {
		t.Errorf("a full packet has %d bytes", len(full))
	}
}

func TestOnlyAuthenticPacketsAreHeard(t *testing.T) {
	b, heard := listener()
	raw := sample.seal(newKey(former))
	for i := range raw {
		changed := slices.Clone(raw)
		changed[i] ^= 1
		b.hear(changed, source)
		b.hear(raw[:i], source)
	}
	b.hear(sample.seal(newKey([32]byte{3})), source)
	if len(*heard) != 0 || b.Report().ForeignBy != source {
		t.Fatalf("heard %v, report %v", *heard, b.Report())
	}
	b.hear(raw, source)
	want := []Announcement{{sample.machine, netip.AddrPortFrom(source, 1533), sample.have[0], true}}
	if !slices.Equal(*heard, want) || b.Report().ForeignBy.IsValid() {
		t.Errorf("heard %v, report %v", *heard, b.Report())
	}
}

func TestANewKeyIsUsedAtOnce(t *testing.T) {
	b, heard := listener()
	joined, renewed := [32]byte{3}, [32]byte{4}
	b.opts.Keys = func() [][32]byte { return [][32]byte{joined} }
	if b.SendBlob(Tag{1}, false); b.secrets[0] != joined {
		t.Error("a want went out under the old key")
	}
	b.opts.Keys = func() [][32]byte { return [][32]byte{renewed, joined} }
	if b.hear(sample.seal(newKey(renewed)), source); len(*heard) != 1 || b.Report().ForeignBy.IsValid() {
		t.Errorf("heard %v, report %v", *heard, b.Report())
	}
}

func TestReplaysAndFloodsAreBounded(t *testing.T) {
	b, heard := listener()
	k, p := newKey(current), sample
	raw := p.seal(k)
	p.counter--
	older := p.seal(k)
	for range 1000 {
		b.hear(raw, source)
		b.hear(older, source)
	}
	if len(*heard) != maxCopies || (*heard)[1].Returned {
		t.Errorf("a replayed packet was heard %d times", len(*heard))
	}

	b.limiter.SetLimit(0) // as if the whole flood came in one instant
	for range 3 * maxSenders {
		p.generation++
		b.hear(p.seal(k), source)
	}
	if len(*heard) > maxRate+maxCopies || b.senders.Len() > maxSenders {
		t.Errorf("%d packets of a flood were heard", len(*heard))
	}
}

func TestACloneIsHeardButOurOwnEchoIsNot(t *testing.T) {
	b, heard := listener()
	p := sample
	p.machine, p.generation = b.opts.Self, b.generation
	b.generation++
	b.hear(p.seal(newKey(current)), source)
	p.generation = ^p.generation
	b.hear(p.seal(newKey(current)), source)
	if len(*heard) != 1 {
		t.Errorf("heard %v", *heard)
	}
}

func TestHavesAndWantsKeepApart(t *testing.T) {
	b, _ := listener()
	var got Blobs
	b.OnBlobs(func(blobs Blobs) { got = blobs })
	p := sample
	p.channel, p.have, p.want = blobChannel, []Tag{{1}, {2}}, []Tag{{3}}
	b.hear(p.seal(newKey(current)), source)
	if !reflect.DeepEqual(got, Blobs{p.machine, netip.AddrPortFrom(source, 1533), p.have, p.want}) {
		t.Errorf("heard %v", got)
	}
}

// FuzzAnnouncement also decodes its input as plain text, to reach the parser behind the cipher.
func FuzzAnnouncement(f *testing.F) {
	f.Add(sample.seal(newKey(current)))
	f.Add(sample.encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		b, _ := listener()
		b.hear(data, source)
		if p, err := decodePacket(drawerChannel, data); err == nil && (len(p.have) == 0 || !bytes.HasPrefix(data, p.encode())) {
			t.Fatalf("misread as %v", p)
		}
	})
}
