package peer

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"testing"

	"longdrawer/store/id"
)

func fleetOf(size, seed int) (machines []id.Machine) {
	for i := range size {
		machines = append(machines, id.Machine(id.Sum(fmt.Append(nil, seed, i))))
	}
	return machines
}

func within(hops int, links map[id.Machine]map[id.Machine]bool, start id.Machine) map[id.Machine]bool {
	reached := map[id.Machine]bool{start: true}
	for range hops {
		for from := range maps.Clone(reached) {
			maps.Copy(reached, links[from])
		}
	}
	return reached
}

func TestLinksAreFewAndPathsAreShort(t *testing.T) {
	for seed, size := range []int{2, 9, 10, 32, 100, 200, 200} {
		machines := fleetOf(size, seed)
		links := map[id.Machine]map[id.Machine]bool{}
		for _, m := range machines {
			links[m] = map[id.Machine]bool{}
		}
		for i, m := range machines {
			for _, other := range neighbours(m, slices.Delete(slices.Clone(machines), i, i+1)) {
				links[m][other], links[other][m] = true, true
			}
		}
		for _, m := range machines {
			if reached := within(4, links, m); len(links[m]) > 20 || len(reached) != size {
				t.Fatalf("of %d machines, one has %d links and reaches %d in four hops", size, len(links[m]), len(reached))
			}
		}
	}
}

func TestLosingAMachineMovesNoOtherLink(t *testing.T) {
	machines := fleetOf(40, 0)
	for self, others := machines[0], machines[1:]; len(others) > 0; others = others[1:] {
		after := neighbours(self, others[1:])
		for _, m := range neighbours(self, others) {
			if m != others[0] && !slices.Contains(after, m) {
				t.Fatalf("with %d candidates, a link was dropped", len(others)-1)
			}
		}
	}
}

func FuzzFrame(f *testing.F) {
	f.Add(appendFrame(nil, "topic", []byte("payload")))
	f.Add(appendFrame(nil, "", nil))
	f.Add([]byte{0xff, 0xff, 0xff, 0xff, 0})
	f.Fuzz(func(t *testing.T, data []byte) {
		topic, payload, err := readFrame(bytes.NewReader(data))
		if err == nil && !bytes.HasPrefix(data, appendFrame(nil, topic, payload)) {
			t.Fatalf("misread as %q, %q", topic, payload)
		}
	})
}
