package content

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"testing"

	chunkers "github.com/PlakarKorp/go-cdc-chunkers"
	"github.com/klauspost/compress/zstd"

	"longdrawer/store/id"
)

func TestBoundariesAreTheLibrarys(t *testing.T) {
	data := slices.Concat(random(1, 12<<20), make([]byte, 3<<20), bytes.Repeat([]byte("text "), 1<<19), random(2, 200<<10))
	chunker, err := chunkers.NewChunker("fastcdc-v1.0.0", bytes.NewReader(data),
		&chunkers.ChunkerOpts{MinSize: minChunk, NormalSize: normalChunk, MaxSize: MaxChunk})
	must(t, err)
	var want []Chunk
	must(t, chunker.Split(func(_, _ uint, chunk []byte) error {
		if len(chunk) > 0 {
			want = append(want, Chunk{Hash: id.Sum(chunk), Size: len(chunk)})
		}
		return nil
	}))
	s := newStore(t)
	if got := chunksOf(t, s, put(t, s, data)); !slices.Equal(got, want) {
		t.Fatalf("got %v\nwant %v", got, want)
	}
}

// These are permanent: a change here stops machines of different versions from sharing chunks.
func TestGoldenRefs(t *testing.T) {
	s := newStore(t)
	ref := put(t, s, random(1, 2<<20))
	var sizes []int
	for _, chunk := range chunksOf(t, s, ref) {
		sizes = append(sizes, chunk.Size)
	}
	hole := s.NewDraft(Ref{}, nil)
	defer hole.Close()
	must(t, hole.Truncate(5<<30))
	_, page := encodePage([]Ref{{Hash: id.Hash{1}, Size: minChunk}})
	for _, c := range []struct{ got, want string }{
		{fmt.Sprint(sizes), "[335936 165373 253852 328386 381361 311773 320471]"},
		{fmt.Sprint(ref), "{3937dc74f11e910c88e59712b9c40bd30f6a36d5f570ed7c4bd982c9b73ee6ca 2097152 1}"},
		{fmt.Sprint(save(t, hole)), "{67591d11bd8414c316d609d33bb3c1eaf3eedd2a410821e25d5a540c2527ab17 5368709120 2}"},
		{fmt.Sprint(put(t, s, []byte("abc"))), "{ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad 3 0}"},
		{hex.EncodeToString(page), "4c444c3101" + id.Hash{1}.String() + "0000000000020000"},
		{hex.EncodeToString(appendRecordHeader(nil, id.Hash{1}, 258)), "4c44503100000102" + id.Hash{1}.String()},
	} {
		if c.got != c.want {
			t.Errorf("got %s, want %s", c.got, c.want)
		}
	}
}

func bomb(t testing.TB) []byte {
	enc, err := zstd.NewWriter(nil)
	must(t, err)
	return enc.EncodeAll(make([]byte, 4*MaxChunk), []byte{codecZstd})
}

func TestReceiveRefusesBadBytes(t *testing.T) {
	s, h := newStore(t), id.Sum([]byte("abc"))
	small := encode(h, make([]byte, MaxChunk)).payload.data
	for name, d := range map[string]struct {
		Hash id.Hash
		Wire []byte
	}{
		"wrong bytes":      {h, []byte("\x00abd")},
		"empty":            {id.Sum(nil), []byte{0}},
		"unknown encoding": {h, []byte("\x07abc")},
		"oversized":        {id.Sum(make([]byte, MaxChunk+1)), make([]byte, MaxWire+1)},
		"bomb":             {id.Sum(make([]byte, 4*MaxChunk)), bomb(t)},
		"bomb of frames":   {id.Sum(make([]byte, 4*MaxChunk)), append([]byte{codecZstd}, bytes.Repeat(small, 4)...)},
	} {
		if err := s.ReceiveAll([]Delivery{{Hash: d.Hash, Wire: d.Wire}}); !errors.Is(err, ErrCorrupt) || s.Has(d.Hash) {
			t.Errorf("%s: %v", name, err)
		}
	}
	err := s.ReceiveAll([]Delivery{{Wire: []byte("\x00abc")}, {Hash: h, Wire: []byte("\x00abc")}})
	if !errors.Is(err, ErrCorrupt) || !s.Has(h) {
		t.Errorf("a bad chunk beside a good one: %v", err)
	}
}

func TestRefThatLiesAboutItsSizeIsAnError(t *testing.T) {
	s := newStore(t)
	for _, size := range []int{100, 2 << 20} {
		ref := put(t, s, random(1, size))
		for _, lie := range []Ref{{ref.Hash, ref.Size + 1, ref.Depth}, {ref.Hash, ref.Size, ref.Depth + 1}, {ref.Hash, 5, 200}} {
			if _, err := readAll(t.Context(), s, lie, nil); !errors.Is(err, ErrCorrupt) {
				t.Errorf("%v: %v", lie, err)
			}
		}
	}
}

func FuzzPage(f *testing.F) {
	ref, raw := encodePage([]Ref{{Hash: id.Hash{1}, Size: minChunk}, {Hash: id.Hash{2}, Size: 7}})
	f.Add(raw, ref.Size, ref.Depth)
	f.Add(raw[:30], ref.Size, ref.Depth)
	f.Add(raw, int64(-1), uint8(0))
	f.Fuzz(func(t *testing.T, raw []byte, size int64, depth uint8) {
		p, err := parsePage(Ref{Size: size, Depth: depth}, raw)
		if err != nil {
			return
		}
		var entries []Ref
		for _, at := range p {
			entries = append(entries, at.Ref)
		}
		if again, encoded := encodePage(entries); !bytes.Equal(encoded, raw) || again.Size != size {
			t.Fatalf("accepted %x, which encodes as %x", raw, encoded)
		}
	})
}

func FuzzRecord(f *testing.F) {
	text := bytes.Repeat([]byte("text "), 100)
	for _, wire := range [][]byte{[]byte("\x00abc"), append([]byte{codecZstd}, encode(id.Hash{}, text).payload.data...), bomb(f)} {
		f.Add(append(appendRecordHeader(nil, id.Sum(text), len(wire)), wire...))
	}
	f.Fuzz(func(t *testing.T, raw []byte) {
		h, size, err := parseRecordHeader(raw)
		if err != nil {
			return
		}
		wire := raw[recordHeader:min(len(raw), recordHeader+size)]
		if plain, err := decode(h, wire); err == nil && (id.Sum(plain.data) != h || len(plain.data) > MaxChunk) {
			t.Fatalf("accepted %d wrong bytes", len(plain.data))
		}
	})
}
