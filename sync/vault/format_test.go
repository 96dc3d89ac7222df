package vault

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"reflect"
	"slices"
	"testing"

	"longdrawer/store/id"
	"longdrawer/store/ledger"
	"longdrawer/sync/trust"
)

const samplePath = "longdrawer-0000000000000000/0000000000000000/checkpoints/0000000001-00000000"

var (
	sampleKey = trust.Key{1}
	signer    = ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
)

func sign(message []byte) []byte { return ed25519.Sign(signer, message) }

func samplePack() *builder {
	b := newBuilder("0123456789abcdef", nil)
	b.addChunk(id.Hash{1}, []byte("a chunk"))
	b.addRun(run{machine: id.Machine{2}, first: 3, last: ledger.Head{Seq: 4, Events: 5, Hash: id.Hash{6}}}, [][]byte{{7}, {8}})
	b.finish(9)
	return b
}

func sampleCheckpoint(t testing.TB) (*checkpoint, []byte) {
	ref := samplePack().ref
	c := &checkpoint{Machine: id.Machine(signer[32:]), Time: 1, Chain: []byte{2}, Packs: []packRef{ref}, Retired: []retirement{{ref, 3}}}
	raw, err := c.seal(samplePath, sampleKey, [][]byte{[]byte("an envelope")}, sign)
	if err != nil {
		t.Fatal(err)
	}
	return c, raw
}

func openCheckpoint(path string, raw []byte) (*checkpoint, error) {
	sealed, err := splitCheckpoint(raw)
	if err != nil {
		return nil, err
	}
	return sealed.open(path, []trust.Key{{}, sampleKey})
}

func TestEveryByteOfACheckpointAndItsPathIsAuthenticated(t *testing.T) {
	want, raw := sampleCheckpoint(t)
	if got, err := openCheckpoint(samplePath, raw); err != nil || !reflect.DeepEqual(got, want) {
		t.Fatalf("read back as %+v, %v", got, err)
	}
	for i := range raw {
		flipped := bytes.Clone(raw)
		flipped[i] ^= 1
		for _, bad := range [][]byte{flipped, raw[:i]} {
			if _, err := openCheckpoint(samplePath, bad); !waits(err) {
				t.Fatalf("damaged at byte %d: %v", i, err)
			}
		}
	}
	if _, err := openCheckpoint(samplePath+"1", raw); !waits(err) {
		t.Fatalf("under another name: %v", err)
	}
}

func TestTheFleetKeyDoesNotSpeakForAnotherMachine(t *testing.T) {
	c, _ := sampleCheckpoint(t)
	c.Machine[0] ^= 1
	raw, _ := c.seal(samplePath, sampleKey, nil, sign)
	if _, err := openCheckpoint(samplePath, raw); !errors.Is(err, errUnreadable) {
		t.Fatal(err)
	}
}

func TestACheckpointCannotNameAPathOrAHugeRead(t *testing.T) {
	for _, spoil := range []func(*packRef){
		func(p *packRef) { p.Folder = "../../../elsewhere" },
		func(p *packRef) { p.Size = 1 << 40 },
		func(p *packRef) { p.Table = -1 },
		func(p *packRef) { p.Key = nil },
	} {
		c, _ := sampleCheckpoint(t)
		spoil(&c.Packs[0])
		raw, _ := c.seal(samplePath, sampleKey, nil, sign)
		if _, err := openCheckpoint(samplePath, raw); !errors.Is(err, errUnreadable) {
			t.Errorf("%+v: %v", c.Packs[0], err)
		}
	}
}

func FuzzCheckpoint(f *testing.F) {
	_, raw := sampleCheckpoint(f)
	sealed, _ := splitCheckpoint(raw)
	plain, _ := checkpointCipher(sampleKey).Open(nil, sealed.nonce, sealed.sealed, slices.Concat(sealed.header, []byte(samplePath)))
	f.Add(raw)
	f.Add(plain)
	f.Fuzz(func(t *testing.T, raw []byte) {
		// The bytes as the host would give them, and as someone with the fleet key would.
		for _, parse := range []func(string, []byte) (*checkpoint, error){openCheckpoint, parseCheckpoint} {
			if c, err := parse(samplePath, raw); err != nil && !waits(err) || err == nil && c.Machine != id.Machine(signer[32:]) {
				t.Fatalf("%+v, %v", c, err)
			}
		}
	})
}

func FuzzPack(f *testing.F) {
	b := samplePack()
	f.Add(b.table, b.ref.Table)
	f.Add(appendSized(nil, []byte("a run of one segment")), int64(0))
	f.Fuzz(func(t *testing.T, raw []byte, size int64) {
		if segments, _ := parseRun(raw); len(bytes.Join(segments, nil)) > len(raw) {
			t.Fatal("a run grew")
		}
		table, err := parseTable(raw, size)
		if err != nil {
			return
		}
		for _, c := range table.chunks {
			if c.offset < 0 || c.end() > size {
				t.Fatalf("%+v is outside a pack of %d bytes", c, size)
			}
		}
		if record, ok := parseRecord(packRecord{true, table.runs}.encode()); size <= maxPack && (!ok || !slices.Equal(record.runs, table.runs)) {
			t.Fatalf("%+v is indexed as %+v", table.runs, record.runs)
		}
	})
}
