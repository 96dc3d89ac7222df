package content

import (
	"bytes"
	"encoding/binary"
	"sync"
	"testing"

	"longdrawer/store/id"
	"longdrawer/store/kv"
)

func TestBulkDownloadCrossesPacksWhole(t *testing.T) {
	const lanes, each, size = 4, 50, 700_001
	dir, base := t.TempDir(), random(1, size)
	s := openOn(t, kv.Memory(), dir)
	plain := func(n int) []byte { return append(binary.AppendUvarint(nil, uint64(n)), base...) }
	var download sync.WaitGroup
	for lane := range lanes {
		download.Go(func() {
			for n := lane * each; n < (lane+1)*each; n += 5 {
				var load []Delivery
				for i := range 5 {
					load = append(load, Delivery{Hash: id.Sum(plain(n + i)), Wire: append([]byte{codecRaw}, plain(n+i)...)})
				}
				if err := s.ReceiveAll(load); err != nil {
					t.Error(err)
				}
			}
		})
	}
	download.Wait()
	end, durable := place(s.packs.end.Load()), place(s.packs.durable.Load())
	if end.pack() != 2 || end-durable > maxUnsynced+maxWrite*MaxWire {
		t.Errorf("written up to %x, and synced up to %x", end, durable)
	}
	// The second store has only the packs to go by.
	for _, s := range []*Store{s, openOn(t, kv.Memory(), dir)} {
		for n := range lanes * each {
			wire, err := s.Wire(id.Sum(plain(n)))
			if must(t, err); !bytes.Equal(wire[1:], plain(n)) {
				t.Fatalf("chunk %d differs", n)
			}
		}
	}
}
