package roster

import (
	"crypto/ed25519"
	"encoding/hex"
	"errors"
	"slices"
	"strings"
	"testing"

	"longdrawer/store/id"
)

// world signs statements for machines that are known by name. "root" is the recovery key.
type world struct {
	t   testing.TB
	all []*Statement
}

func keyOf(name string) ed25519.PrivateKey {
	seed := id.Sum([]byte(name))
	return ed25519.NewKeyFromSeed(seed[:])
}

func machine(name string) id.Machine { return id.MachineOf(keyOf(name)) }

func founded(t testing.TB) *world {
	w := &world{t: t}
	w.say("root", Body{Grant: &Grant{Machine: machine("founder"), Name: "founder-aaaa", Rank: 1}, Epoch: &Epoch{}})
	return w
}

func (w *world) say(by string, body Body) *Statement {
	body.Time = int64(len(w.all))
	s, err := Sign(machine("root"), keyOf(by), body)
	if err != nil {
		w.t.Fatal(err)
	}
	w.all = append(w.all, s)
	return s
}

func (w *world) admit(by string, names ...string) {
	for _, name := range names {
		w.say(by, Body{Grant: &Grant{Machine: machine(name), Name: name + "-aaaa"}})
	}
}

func (w *world) claim(name string, rank uint32) {
	w.say("root", Body{Grant: &Grant{Machine: machine(name), Name: name + "-aaaa", Rank: rank}})
}

// expel keeps all that the machine has said so far.
func (w *world) expel(by, name string) {
	cut := &Expulsion{Machine: machine(name), Seq: 7}
	for _, s := range w.all {
		if s.By == cut.Machine {
			cut.Keep = append(cut.Keep, s.Hash)
		}
	}
	w.say(by, Body{Expel: cut})
}

func (w *world) view() *View { return derive(machine("root"), w.all) }

func (w *world) wantMembers(want string) {
	w.t.Helper()
	var names []string
	for _, m := range w.view().Members() {
		names = append(names, BaseName(m.Name))
	}
	if got := strings.Join(names, " "); got != want {
		w.t.Errorf("members are %q, want %q", got, want)
	}
}

func TestAnExpulsionKeepsEarlierInviteesOnly(t *testing.T) {
	w := founded(t)
	w.admit("founder", "stolen")
	w.admit("stolen", "early")
	w.expel("founder", "stolen")
	w.admit("stolen", "late")
	w.admit("late", "later")
	w.admit("early", "kin")
	w.wantMembers("early founder kin")

	policy := w.view().policy()
	if _, counts := policy[machine("late")]; counts || policy[machine("stolen")] != 7 {
		t.Errorf("policy: %v", policy)
	}
	if chain := w.view().Chain(machine("kin")); len(chain) != 4 {
		t.Errorf("kin's chain has %d grants", len(chain))
	}

	w.admit("founder", "late", "stolen")
	w.wantMembers("early founder kin late later")
}

func TestOnlyFoundersGiveOrders(t *testing.T) {
	w := founded(t)
	w.admit("founder", "a", "b")
	w.say("a", Body{Grant: &Grant{Machine: machine("a"), Name: "boss-aaaa", Rank: 9}})
	w.expel("a", "b")
	w.expel("a", "founder")
	w.say("a", Body{Gate: &Gate{Scope: Drawer, Serial: 1, Patterns: []string{"a"}}})
	w.say("a", Body{Epoch: &Epoch{Number: 5}})
	w.admit("outsider", "friend")
	w.wantMembers("a b founder")
	if v := w.view(); !v.Allows(Drawer, machine("b")) || v.Epoch().Number != 0 || v.IsFounder(machine("a")) {
		t.Error("an order from an ordinary member took effect")
	}
}

func TestALaterClaimOutranksAStolenFounder(t *testing.T) {
	w := founded(t)
	w.admit("founder", "heir", "other", "gone")
	w.expel("founder", "gone")
	w.claim("heir", 2)
	w.expel("heir", "founder")

	w.expel("founder", "heir")
	w.expel("founder", "other")
	w.say("founder", Body{Gate: &Gate{Scope: Drawer, Serial: 9, Patterns: []string{"-*"}}})
	w.say("founder", Body{Epoch: &Epoch{Number: 9}})
	w.wantMembers("heir other")
	if v := w.view(); !v.Allows(Drawer, machine("other")) || v.Epoch().Number == 9 {
		t.Error("the expelled founder's later orders took effect")
	}

	var log []string
	for _, c := range w.view().Log() {
		log = append(log, strings.TrimSpace(strings.ReplaceAll(c.By+" "+string(c.Action)+" "+c.Subject, "-aaaa", "")))
	}
	want := []string{
		"founder founded", "founder admitted heir", "founder admitted other", "founder admitted gone",
		"founder expelled gone", "heir recovered", "heir expelled founder",
	}
	if !slices.Equal(log, want) {
		t.Errorf("log: %q", log)
	}
}

func TestGates(t *testing.T) {
	for _, c := range []struct {
		patterns, name string
		in             bool
	}{
		{"", "rasp1-x9k2", true},
		{"-rasp1 *", "rasp1-x9k2", false},
		{"-rasp1 *", "rasp10-x9k2", true},
		{"-RASP1-x9k2 *", "rasp1-x9k2", false},
		{"* -rasp1", "rasp1-x9k2", true},
		{"web-*", "web-3-x9k2", true},
		{"web-*", "db-x9k2", false},
		{"-web-[12] web-?", "web-2-x9k2", false},
		{"-web-[12] web-?", "web-3-x9k2", true},
	} {
		gate := Gate{Patterns: strings.Fields(c.patterns)}
		if err := CheckPatterns(gate.Patterns); err != nil || gate.Admits(c.name) != c.in {
			t.Errorf("%q admits %s: want %v (%v)", c.patterns, c.name, c.in, err)
		}
	}
	for _, bad := range []string{"", "-", "--x", "a b", "a,b", "[", "web-[1", "a/b", "\x1b"} {
		if err := CheckPatterns([]string{bad}); !errors.Is(err, ErrPattern) {
			t.Errorf("%q: %v", bad, err)
		}
	}
}

func TestTheGateWithTheHighestSerialHolds(t *testing.T) {
	w := founded(t)
	w.admit("founder", "a")
	w.say("founder", Body{Gate: &Gate{Scope: Blobs, Serial: 2, Patterns: []string{"-a", "*"}}})
	w.say("founder", Body{Gate: &Gate{Scope: Blobs, Serial: 1, Patterns: []string{"*"}}})
	if v := w.view(); v.Allows(Blobs, machine("a")) || !v.Allows(Drawer, machine("a")) || v.Allows(Drawer, machine("outsider")) {
		t.Error("wrong verdict")
	}
}

func TestFind(t *testing.T) {
	w := founded(t)
	w.admit("founder", "pi")
	w.say("founder", Body{Grant: &Grant{Machine: machine("second pi"), Name: "pi-bbbb"}})
	for text, want := range map[string]string{"founder": "founder", "PI-bbbb": "second pi", machine("pi").Short(): "pi"} {
		if m, err := w.view().Find(text); err != nil || m.Machine != machine(want) {
			t.Errorf("%q: %v, %v", text, m.Name, err)
		}
	}
	for text, want := range map[string]error{"pi": ErrAmbiguous, "p": ErrUnknown, "": ErrUnknown} {
		if _, err := w.view().Find(text); !errors.Is(err, want) {
			t.Errorf("%q: %v", text, err)
		}
	}
}

func TestAStatementIsBoundToItsBytesAndItsFleet(t *testing.T) {
	raw := founded(t).all[0].Raw
	if _, err := Parse(machine("another root"), raw); !errors.Is(err, ErrInvalid) {
		t.Errorf("in another fleet: %v", err)
	}
	for i := range raw {
		changed := slices.Clone(raw)
		changed[i] ^= 1
		if _, err := Parse(machine("root"), changed); !errors.Is(err, ErrInvalid) {
			t.Fatalf("byte %d changed: %v", i, err)
		}
	}
	if _, err := Sign(machine("root"), keyOf("a"), Body{Grant: &Grant{Name: "../\x1b[2J"}}); !errors.Is(err, ErrName) {
		t.Errorf("a hostile name: %v", err)
	}
}

func TestStatementEncodingIsFixed(t *testing.T) {
	const want = "fdab866b7c694cef36b328f6c68f63035dbadbab227c0849a64fa67b9940faa2"
	if got := founded(t).all[0].Hash; hex.EncodeToString(got[:]) != want {
		t.Errorf("hash %s", got)
	}
}

// FuzzStatement signs whatever body it is given, since the signature would otherwise stop every input.
func FuzzStatement(f *testing.F) {
	w := founded(f)
	w.admit("founder", "a")
	w.expel("founder", "a")
	w.say("founder", Body{Gate: &Gate{Scope: Drawer, Serial: 1, Patterns: []string{"-a", "*"}}})
	for _, s := range w.all {
		f.Add(s.Raw[headerSize:])
	}
	f.Add([]byte(`{"of a later version":1}`))
	f.Fuzz(func(t *testing.T, text []byte) {
		fleet := machine("root")
		if _, err := Parse(fleet, text); err == nil && !slices.ContainsFunc(w.all, func(s *Statement) bool { return s.Hash == id.Sum(text) }) {
			t.Fatal("an unsigned statement was accepted")
		}
		for _, signer := range []string{"root", "founder", "a"} {
			m := machine(signer)
			s, err := Parse(fleet, slices.Concat(m[:], ed25519.Sign(keyOf(signer), signed(fleet, text)), text))
			if err != nil {
				return
			}
			view := derive(fleet, append(slices.Clone(w.all), s))
			view.Log()
			for _, member := range view.Members() {
				if chain := view.Chain(member.Machine); chain[0].By != fleet {
					t.Fatalf("%s has no chain to the root", member.Name)
				}
			}
		}
	})
}
