package catalog

import (
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"reflect"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"longdrawer/store/id"
	"longdrawer/store/kv"
	"longdrawer/store/ledger"
)

var (
	founder, seeder, other = id.Machine{1}, id.Machine{2}, id.Machine{3}
	v1, v2                 = id.Sum([]byte("v1")), id.Sum([]byte("v2"))
)

func open(t rapid.TB, db *kv.DB) *Catalog {
	key := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	l, err := ledger.Open(db, ledger.Options{Key: key, Name: "self", Now: time.Now})
	must(t, err)
	c, err := Open(Options{DB: db, Ledger: l, Founder: func(m id.Machine) bool { return m == founder }})
	must(t, err)
	return c
}

func must(t rapid.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func offered(by id.Machine, at ledger.Clock, h id.Hash, name string) ledger.Entry {
	body, _ := json.Marshal(Offer{Hash: h, Name: name})
	return ledger.Entry{Author: by, Name: by.Short(), Clock: at, Kind: kindOffer, Body: body}
}

func revoked(by id.Machine, at ledger.Clock, h id.Hash) ledger.Entry {
	body, _ := json.Marshal(revokeBody{Hash: h})
	return ledger.Entry{Author: by, Name: by.Short(), Clock: at, Kind: kindRevoke, Body: body}
}

func after(t rapid.TB, events ...ledger.Entry) *Catalog {
	c := open(t, kv.Memory())
	for _, e := range events {
		must(t, c.db.Update(func(tx *kv.Txn) error { return c.apply(tx, e) }))
	}
	return c
}

func TestWhoseRevokeCounts(t *testing.T) {
	for name, c := range map[string]struct {
		events  []ledger.Entry
		revoked bool
	}{
		"the seeder's":                  {[]ledger.Entry{revoked(seeder, 20, v1)}, true},
		"the founder's":                 {[]ledger.Entry{revoked(founder, 20, v1)}, true},
		"one at the same clock":         {[]ledger.Entry{revoked(founder, 10, v1)}, true},
		"an earlier one":                {[]ledger.Entry{revoked(founder, 9, v1)}, false},
		"another member's":              {[]ledger.Entry{revoked(other, 20, v1)}, false},
		"one who added the same bytes":  {[]ledger.Entry{offered(other, 15, v1, "copy"), revoked(other, 20, v1)}, false},
		"one followed by another offer": {[]ledger.Entry{revoked(seeder, 20, v1), offered(seeder, 30, v1, "app")}, false},
	} {
		b, _ := after(t, append(c.events, offered(seeder, 10, v1, "app"))...).Listing().Named("app")
		if b.Hash != v1 || b.Revoked != c.revoked {
			t.Errorf("%s: got %+v, want revoked=%v", name, b, c.revoked)
		}
	}
}

func TestListingIgnoresOrderAndRepetition(t *testing.T) {
	event := rapid.Custom(func(t *rapid.T) ledger.Entry {
		by := rapid.SampledFrom([]id.Machine{founder, seeder, other}).Draw(t, "by")
		at := ledger.Clock(rapid.IntRange(1, 5).Draw(t, "at"))
		h := rapid.SampledFrom([]id.Hash{v1, v2}).Draw(t, "hash")
		if name := rapid.SampledFrom([]string{"", "a", "b"}).Draw(t, "name"); name != "" {
			return offered(by, at, h, name)
		}
		return revoked(by, at, h)
	})
	rapid.Check(t, func(t *rapid.T) {
		events := rapid.SliceOfN(event, 1, 10).Draw(t, "events")
		shuffled := rapid.Permutation(append(events, events[0])).Draw(t, "shuffled")
		if a, b := after(t, events...).Listing().Blobs(), after(t, shuffled...).Listing().Blobs(); !reflect.DeepEqual(a, b) {
			t.Fatalf("one order gives %+v, another %+v", a, b)
		}
	})
}

func TestANewOfferTakesTheNameFromAWildClock(t *testing.T) {
	c := after(t, offered(seeder, ledger.Clock(time.Now().AddDate(50, 0, 0).UnixNano()), v1, "app"))
	must(t, c.Add(Offer{Hash: v2, Name: "app"}))
	if b, _ := c.Listing().Named("app"); b.Hash != v2 || !c.Listing().Offers(v1)[0].Replaced {
		t.Errorf("the name is on %v", b.Hash)
	}
	if err := c.Revoke(v1); !errors.Is(err, ErrNotSeeder) {
		t.Errorf("revoking another's blob: %v", err)
	}
}

func TestSurvivesReopenAndRebuild(t *testing.T) {
	db := kv.Memory()
	c := open(t, db)
	must(t, c.Add(Offer{Hash: v1, Name: "app", Targets: []string{"web-*"}}))
	must(t, c.Add(Offer{Hash: v2, Name: "old"}))
	must(t, c.Revoke(v2))
	must(t, c.Report(Report{Hash: v1, State: Skipped, Reason: "no room"}))
	want := c.Listing().Blobs()
	c = open(t, db)
	for range 2 {
		if got := c.Listing().Blobs(); !reflect.DeepEqual(got, want) || c.Reports(v1)[c.ledger.Self()].Reason != "no room" {
			t.Errorf("got %+v and %+v, want %+v", got, c.Reports(v1), want)
		}
		must(t, c.Rebuild())
	}
}

func TestResolve(t *testing.T) {
	l := after(t, offered(seeder, 1, id.Hash{0xab, 0xcd, 0xef, 1}, "a"), offered(seeder, 2, id.Hash{0xab, 0xcd, 0xef, 2}, "b")).Listing()
	for ref, want := range map[string]error{"a": nil, "ABCDEF01": nil, "abcdef": ErrAmbiguous, "abc": ErrUnknown, "": ErrUnknown} {
		if h, err := l.Resolve(ref); !errors.Is(err, want) || err == nil && h[3] != 1 {
			t.Errorf("%q: got %v, %v; want %v", ref, h, err, want)
		}
	}
}

func TestAims(t *testing.T) {
	machine := Traits{Name: "web-1-x9k2", OS: "linux", Arch: "arm64"}
	for target, want := range map[string]bool{
		"web-*": true, "WEB-1": true, "*": true, "os=linux": true, "arch=arm*": true, "arch=aarch64": true,
		"db-*": false, "os=darwin": false, "arch=amd64": false, "linux": false,
	} {
		if got := (Offer{Targets: []string{"none", target}}).Aims(machine); got != want {
			t.Errorf("%q: got %v", target, got)
		}
	}
}

func TestCheckRefuses(t *testing.T) {
	bad := []Offer{{Name: ""}, {Name: ".."}, {Name: "a/b"}, {Name: "a\x00"}, {Name: "\xff"}, {Name: strings.Repeat("x", 256)}}
	for _, target := range []string{"", "[", "a,b", "a b", "cpu=4", "os="} {
		bad = append(bad, Offer{Name: "ok", Targets: []string{target}})
	}
	for _, o := range bad {
		if err := o.Check(); !errors.Is(err, ErrInvalid) {
			t.Errorf("%q %q: got %v", o.Name, o.Targets, err)
		}
	}
}

func TestOfferEncodingIsPinned(t *testing.T) {
	o := Offer{Hash: id.Hash{1}, Name: "app", Executable: true, ModTime: 5, Targets: []string{"web-*"}, Expires: time.Unix(60, 0).UTC(), Durable: true}
	o.Ref.Hash, o.Ref.Size, o.Ref.Depth = id.Hash{2}, 9, 1
	zeros := strings.Repeat("0", 62)
	want := `{"sha256":"01` + zeros + `","name":"app","content":{"h":"02` + zeros + `","n":9,"d":1},"executable":true,"mtime":5,` +
		`"targets":["web-*"],"expires":"1970-01-01T00:01:00Z","durable":true,"after":7}`
	if got, _ := json.Marshal(offerBody{o, causal{7}}); string(got) != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func FuzzEvent(f *testing.F) {
	f.Add(kindOffer, []byte(offered(seeder, 1, v1, "app").Body))
	f.Add(kindOffer, []byte(offered(seeder, 1, v1, "../app").Body))
	f.Add(kindRevoke, []byte(revoked(seeder, 1, v1).Body))
	f.Add(kindReport, []byte(`{"sha256":"`+v1.String()+`","state":"complete","after":9223372036854775807}`))
	f.Add(kindOffer, []byte("null"))
	f.Fuzz(func(t *testing.T, kind string, body []byte) {
		for _, b := range after(t, ledger.Entry{Kind: kind, Body: body}).Listing().Blobs() {
			must(t, b.Check())
		}
	})
}
