package trust

import (
	"crypto/x509"
	"errors"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"pgregory.net/rapid"

	"longdrawer/store/kv"
	"longdrawer/store/ledger"
	"longdrawer/store/roster"
)

type fataler interface {
	Helper()
	Fatal(...any)
}

func must(t fataler, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Errorf("got %v, want %v", err, want)
	}
}

// node is a machine with no network.
type node struct {
	*Fleet
	t      *testing.T
	dir    string
	ledger *ledger.Ledger
}

func newNode(t *testing.T, name string) *node { return openNode(t, t.TempDir(), name, kv.Memory()) }

func openNode(t *testing.T, dir, name string, db *kv.DB) *node {
	t.Helper()
	identity, err := Load(dir, name)
	must(t, err)
	l, err := ledger.Open(db, ledger.Options{Key: identity.Key(), Name: identity.Name(), Logger: slog.New(slog.DiscardHandler)})
	must(t, err)
	fleet, err := Open(Options{Identity: identity, DB: db, Ledger: l})
	must(t, err)
	return &node{fleet, t, dir, l}
}

func (n *node) invite(uses int) Secret {
	secret, err := n.Invite(uses, time.Now().Add(time.Hour))
	must(n.t, err)
	return secret
}

func (n *node) join(inviter *node, secret Secret) error {
	welcome, err := inviter.Redeem(secret, n.Self(), n.Name())
	if err != nil {
		return err
	}
	return n.Accept(welcome)
}

func (n *node) admit(name string) *node {
	newcomer := newNode(n.t, name)
	must(n.t, newcomer.join(n, n.invite(1)))
	return newcomer
}

func (n *node) write() {
	must(n.t, n.db.Update(func(tx *kv.Txn) error {
		_, err := n.ledger.Append(tx, "note", []byte("{}"))
		return err
	}))
	must(n.t, n.ledger.Flush())
}

// segments is the node's own chain.
func (n *node) segments() (raws [][]byte) {
	must(n.t, n.ledger.Flush())
	for seq := range n.ledger.Heads()[n.Self()].Seq {
		raw, err := n.ledger.Segment(n.Self(), seq+1)
		must(n.t, err)
		raws = append(raws, raw)
	}
	return raws
}

func (n *node) pull(others ...*node) {
	for _, other := range others {
		must(n.t, n.ledger.Receive(other.segments()...))
	}
	must(n.t, n.Refresh())
}

func (n *node) key() Key {
	n.t.Helper()
	key, err := n.Key()
	must(n.t, err)
	return key
}

func (n *node) meet(other *node) error {
	cert, err := other.Certificate()
	must(n.t, err)
	parsed, err := x509.ParseCertificate(cert.Certificate[0])
	must(n.t, err)
	_, err = n.Verify(parsed)
	return err
}

func TestTokensSayWhyTheyFail(t *testing.T) {
	a, b, c := newNode(t, "a"), newNode(t, "b"), newNode(t, "c")
	wantError(t, b.join(a, Secret{1}), ErrWrongToken)
	expired, err := a.Invite(1, time.Now().Add(-time.Second))
	must(t, err)
	wantError(t, b.join(a, expired), ErrExpiredToken)

	secret := a.invite(1)
	_, err = a.Redeem(secret, b.Self(), "no/such name")
	wantError(t, err, roster.ErrName)
	_, err = a.Redeem(secret, b.Self(), b.Name()) // and the answer is lost
	must(t, err)
	wantError(t, c.join(a, secret), ErrUsedToken)
	must(t, b.join(a, secret))
	if b.ID() != a.ID() || b.key() != a.key() || len(a.View().Members()) != 2 {
		t.Error("b is not in a's fleet")
	}
	_, err = b.RecoveryKey()
	wantError(t, err, ErrNoRecoveryKey)
	wantError(t, b.join(c, c.invite(1)), ErrOtherFleet)
}

func TestATokenAdmitsExactlyItsUses(t *testing.T) {
	a := newNode(t, "a")
	secret := a.invite(5)
	var admitted atomic.Int32
	var joins sync.WaitGroup
	for range 9 {
		server := newNode(t, "server")
		joins.Go(func() {
			if server.join(a, secret) == nil {
				admitted.Add(1)
			}
		})
	}
	joins.Wait()
	if admitted.Load() != 5 || len(a.View().Members()) != 6 {
		t.Errorf("%d joined, and the fleet has %d", admitted.Load(), len(a.View().Members()))
	}
}

func TestACertificateIntroducesANewcomerAndTellsAStrangerNothing(t *testing.T) {
	a := newNode(t, "a")
	b := a.admit("b")
	d := a.admit("c").admit("secret-project")
	must(t, b.meet(d))
	wantError(t, b.meet(newNode(t, "stranger")), ErrStranger)
	cert, err := d.Certificate()
	must(t, err)
	if strings.Contains(string(cert.Certificate[0])+string(d.Chain()), "secret-project") {
		t.Error("the certificate shows a name")
	}

	// A member's chain is no use with another key.
	thief := newNode(t, "thief")
	thief.identity.membership = d.identity.membership
	wantError(t, b.meet(thief), ErrStranger)
}

func TestEveryOrderOfArrivalGivesOneCutOff(t *testing.T) {
	founder := newNode(t, "founder")
	stolen, observer := founder.admit("stolen"), founder.admit("observer")
	early := stolen.admit("early")
	stolen.write()
	founder.pull(stolen)
	kept := founder.ledger.Counts()[stolen.Self()]
	must(t, founder.Expel(stolen.Self()))
	stolen.write()
	late := stolen.admit("late")
	late.write()
	early.write()
	segments := slices.Concat(founder.segments(), stolen.segments(), early.segments(), late.segments())

	rapid.Check(t, func(rt *rapid.T) {
		n := openNode(t, observer.dir, "", kv.Memory())
		meetAt := rapid.IntRange(0, len(segments)-1).Draw(rt, "handshake")
		for i, raw := range rapid.Permutation(segments).Draw(rt, "order") {
			if i == meetAt {
				_ = n.meet(late) // either answer is right, until the expulsion has come
			}
			must(rt, n.ledger.Receive(raw))
			must(rt, n.Refresh())
		}
		counts := n.ledger.Counts()
		if counts[stolen.Self()] != kept || counts[late.Self()] != 0 || counts[early.Self()] == 0 {
			rt.Fatalf("counts: %v", slices.Collect(maps.Values(counts)))
		}
		if n.meet(early) != nil || !errors.Is(n.meet(late), ErrStranger) || !errors.Is(n.meet(stolen), ErrExpelled) {
			rt.Fatalf("members: %v", n.View().Members())
		}
	})
}

func TestAnExpulsionChangesTheKeyForAllButTheExpelled(t *testing.T) {
	founder := newNode(t, "founder")
	b, stolen := founder.admit("b"), founder.admit("stolen")
	old := founder.key()
	wantError(t, b.Expel(founder.Self()), ErrNotFounder)
	wantError(t, b.SetGate(roster.Drawer, []string{"b"}), ErrNotFounder)
	wantError(t, founder.Expel(founder.Self()), ErrSelf)
	must(t, founder.Expel(stolen.Self()))
	wantError(t, founder.Expel(stolen.Self()), ErrExpelled)
	wantError(t, stolen.join(founder, founder.invite(1)), ErrExpelled)

	// A key that comes ahead of the expulsion is not passed on.
	must(t, b.meet(stolen))
	must(t, b.OpenEnvelope(founder.Envelope(b.Self())))
	must(t, stolen.OpenEnvelope(b.Envelope(stolen.Self())))

	b.pull(founder)
	stolen.pull(founder)
	if founder.key() == old || b.key() != founder.key() || !slices.Contains(b.Keys(), old) {
		t.Error("the members do not share a new key, beside the old one")
	}
	_, err := stolen.Key()
	wantError(t, err, ErrNoKey)
	if len(stolen.Keys()) != 1 || b.Envelope(stolen.Self()) != nil {
		t.Error("the expelled machine can get the new key")
	}
	wantError(t, stolen.OpenEnvelope(founder.Envelope(b.Self())), ErrSealed)
	wantError(t, b.OpenEnvelope(sealKeys(b.Self(), b.Self(), newKey())), ErrSealed)

	if c := b.admit("c"); c.key() != founder.key() || c.Check(stolen.Self()) == nil {
		t.Error("a newcomer starts from before the expulsion")
	}
}

func TestTheRecoveryKeyOutlivesKeyChangesAndTheFounder(t *testing.T) {
	founder := newNode(t, "founder")
	recovery, err := founder.RecoveryKey()
	must(t, err)
	must(t, founder.ForgetRecoveryKey())
	b, gone := founder.admit("b"), founder.admit("gone")
	must(t, founder.Expel(gone.Self()))

	keys, err := recovery.OpenEnvelope(founder.Envelope(founder.ID()))
	must(t, err)
	blank := newNode(t, "blank")
	wantError(t, blank.Claim(recovery), ErrWrongRecoveryKey)
	must(t, blank.Recover(recovery, keys))
	blank.pull(founder)
	must(t, blank.Claim(recovery))
	if blank.key() != founder.key() {
		t.Error("the recovered machine lacks the current key")
	}

	founder.pull(blank)
	wantError(t, founder.Expel(blank.Self()), ErrOutranked)
	must(t, blank.Expel(founder.Self()))
	must(t, founder.Expel(b.Self())) // by whoever has it now
	b.pull(founder, blank)
	if b.Check(b.Self()) != nil || b.Check(founder.Self()) == nil || b.key() != blank.key() {
		t.Errorf("members: %v", b.View().Members())
	}
	file, err := os.ReadFile(filepath.Join(founder.dir, identityFile))
	if err != nil || strings.Contains(string(file), recovery.String()) {
		t.Errorf("the founder still holds the recovery key (%v)", err)
	}
}

func TestTwoExpulsionsAtOnceEndInAKeyThatNeitherHolds(t *testing.T) {
	founder := newNode(t, "founder")
	x, y, heir := founder.admit("x"), founder.admit("y"), founder.admit("heir")
	recovery, err := founder.RecoveryKey()
	must(t, err)
	must(t, heir.Claim(recovery))
	must(t, founder.Expel(x.Self()))
	must(t, heir.Expel(y.Self()))
	heir.pull(founder)
	must(t, heir.rekeyIfStale())
	for _, n := range []*node{founder, x, y} {
		n.pull(heir, founder)
	}
	if key := heir.key(); founder.key() != key || slices.Contains(x.Keys(), key) || slices.Contains(y.Keys(), key) {
		t.Error("an expelled machine holds the current key")
	}
	if heir.View().EpochIsStale() {
		t.Error("the key would change for ever")
	}
}

func TestMembershipSurvivesARestartAndALostDatabase(t *testing.T) {
	a := newNode(t, "a")
	b := a.admit("b")
	must(t, a.SetGate(roster.Blobs, []string{"a"}))
	secret := a.invite(1)
	a = openNode(t, a.dir, "ignored", a.db)
	if !strings.HasPrefix(a.Name(), "a-") || a.View().Allows(roster.Blobs, b.Self()) || !a.View().IsMember(b.Self()) {
		t.Error("the roster was lost")
	}
	must(t, newNode(t, "c").join(a, secret))

	b = openNode(t, b.dir, "", kv.Memory())
	must(t, errors.Join(a.meet(b), b.meet(a)))
}

func TestASuccessorIsAMember(t *testing.T) {
	a := newNode(t, "a")
	b := a.admit("b")
	next, err := b.identity.Successor()
	must(t, err)
	must(t, next.Save())
	clone := openNode(t, b.dir, "", kv.Memory())
	if clone.Self() == b.Self() || roster.BaseName(clone.Name()) != "b" || clone.key() != a.key() {
		t.Errorf("the successor is %s", clone.Name())
	}
	must(t, a.meet(clone))
}

func TestADamagedIdentityIsNeverReplaced(t *testing.T) {
	path := filepath.Join(t.TempDir(), identityFile)
	for _, text := range []string{"", "{}", `{"name":"a","seed":"` + strings.Repeat("A", 43) + `="}`} {
		must(t, os.WriteFile(path, []byte(text), 0o600))
		_, err := Load(filepath.Dir(path), "a")
		wantError(t, err, ErrDamaged)
	}
	for _, name := range []string{"a b", "-a", "é", strings.Repeat("a", maxBaseName+1)} {
		_, err := Load(t.TempDir(), name)
		wantError(t, err, roster.ErrName)
	}
}

func TestAnExpulsionFromALargeFleetFitsOneEvent(t *testing.T) {
	founder := newNode(t, "founder")
	var grants []*roster.Statement
	for range maxSealed + 10 {
		identity, err := newIdentity("", "server")
		must(t, err)
		grant, err := founder.identity.grant(identity.Machine(), identity.name)
		must(t, err)
		grants = append(grants, grant)
	}
	must(t, founder.roster.Learn(grants...))
	must(t, founder.Expel(grants[0].Grant.Machine))
	founder.key()
}
