package known

import (
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"testing"
	"time"

	"longdrawer/store/id"
)

func TestPeersAreKeptAndADamagedFileIsReplaced(t *testing.T) {
	path := filepath.Join(t.TempDir(), "peers.json")
	if err := os.WriteFile(path, []byte(`[{"mach`), 0o600); err != nil {
		t.Fatal(err)
	}
	table, err := Open(path)
	if err == nil || len(table.Peers()) != 0 {
		t.Fatalf("a damaged file gave %v, %v", table.Peers(), err)
	}
	at := func(minute int) []Peer {
		return []Peer{{id.Machine{1}, []netip.AddrPort{netip.MustParseAddrPort("[fd00::1]:1531")}, time.Date(2026, 1, 1, 0, minute, 0, 0, time.UTC)}}
	}
	for _, step := range []struct {
		save         func([]Peer) error
		minute, want int
	}{{table.Update, 0, 0}, {table.Update, 5, 0}, {table.Update, 90, 90}, {table.Save, 91, 91}} {
		if err := step.save(at(step.minute)); err != nil {
			t.Fatal(err)
		}
		if again, err := Open(path); err != nil || !reflect.DeepEqual(again.Peers(), at(step.want)) {
			t.Errorf("at minute %d: %v, %v", step.minute, again.Peers(), err)
		}
	}
}
