// Package trust holds this machine's secrets and does what needs them: it proves who the machine is, admits others,
// gives the founder's orders and keeps the fleet keys. store/roster decides what those acts amount to.
package trust

import (
	"crypto/ed25519"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"longdrawer/store/durable"
	"longdrawer/store/id"
	"longdrawer/store/roster"
)

const (
	identityFile = "identity.json"
	clientFile   = "client.pem"
	suffixLength = 4
	maxBaseName  = roster.MaxName - suffixLength - 1
)

var (
	// ErrDamaged reports an identity file that cannot be read.
	ErrDamaged = errors.New("this machine's identity is damaged")

	notInNames = regexp.MustCompile(`[^a-z0-9_-]+`)
)

// Identity is one machine's key and name, and its place in a fleet. It lives in a file rather than in the database,
// so a machine that loses its database is still itself.
type Identity struct {
	dir  string
	key  ed25519.PrivateKey
	name string
	old  bool
	membership
}

// membership is the part of an Identity that joining a fleet replaces.
type membership struct {
	Fleet    id.Machine   `json:"fleet"`
	Chain    [][]byte     `json:"chain"` // grants, from the recovery key to this machine
	Keys     []Key        `json:"keys"`
	Recovery *RecoveryKey `json:"recovery,omitempty"` // on the founder, until it is told to forget
}

type identityRecord struct {
	Name string `json:"name"`
	Seed []byte `json:"seed"`
	membership
}

// Load reads the identity in a state folder. At first use it makes a key and a fleet of one, and names the machine
// after name, or after the host if that is empty.
func Load(dir, name string) (*Identity, error) {
	path := filepath.Join(dir, identityFile)
	raw, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return found(dir, name)
	}
	if err != nil {
		return nil, err
	}
	i, err := decodeIdentity(dir, raw)
	if err != nil {
		return nil, fmt.Errorf("%w: %s: %w; restore that file from a backup, or move %s aside and join the fleet again",
			ErrDamaged, path, err, dir)
	}
	return i, nil
}

func decodeIdentity(dir string, raw []byte) (*Identity, error) {
	var record identityRecord
	if err := json.Unmarshal(raw, &record); err != nil {
		return nil, err
	}
	if len(record.Seed) != ed25519.SeedSize {
		return nil, errors.New("the key has the wrong length")
	}
	i := &Identity{dir: dir, key: ed25519.NewKeyFromSeed(record.Seed), name: record.Name, old: true, membership: record.membership}
	_, err := i.parseChain(i.membership)
	return i, err
}

// parseChain verifies the grants of a membership, and that they end at this machine.
func (i *Identity) parseChain(m membership) ([]*roster.Statement, error) {
	chain, err := roster.ParseAll(m.Fleet, m.Chain)
	if err != nil {
		return nil, err
	}
	if len(chain) > 0 {
		if g := chain[len(chain)-1].Grant; g != nil && g.Machine == i.Machine() && g.Name == i.name {
			return chain, nil
		}
	}
	return nil, errors.New("the certificate is not for this machine")
}

func found(dir, name string) (*Identity, error) {
	if name == "" {
		name = hostName()
	}
	i, err := newIdentity(dir, name)
	if err != nil {
		return nil, err
	}
	recovery, key := newRecoveryKey(), newKey()
	founding, err := sign(recovery.Fleet(), recovery.private(), roster.Body{
		Grant: &roster.Grant{Machine: i.Machine(), Name: i.name, Rank: 1},
		Epoch: &roster.Epoch{Key: key.ID()},
	})
	if err != nil {
		return nil, err
	}
	i.membership = membership{Fleet: recovery.Fleet(), Chain: [][]byte{founding.Raw}, Keys: []Key{key}, Recovery: &recovery}
	return i, i.Save()
}

func newIdentity(dir, base string) (*Identity, error) {
	if err := roster.CheckName(base); err != nil {
		return nil, err
	}
	if len(base) > maxBaseName {
		return nil, fmt.Errorf("%w %q: the limit is %d characters", roster.ErrName, base, maxBaseName)
	}
	_, key, err := ed25519.GenerateKey(nil)
	return &Identity{dir: dir, key: key, name: base + "-" + strings.ToLower(rand.Text()[:suffixLength])}, err
}

func hostName() string {
	host, _ := os.Hostname() // the fallback below serves
	host, _, _ = strings.Cut(strings.ToLower(host), ".")
	if host = strings.Trim(notInNames.ReplaceAllString(host, "-"), "-_"); host == "" {
		return "machine"
	}
	return host[:min(len(host), maxBaseName)]
}

// Key signs this machine's ledger.
func (i *Identity) Key() ed25519.PrivateKey { return i.key }

// Machine is this machine's id.
func (i *Identity) Machine() id.Machine { return id.MachineOf(i.key) }

// Name is this machine's name, with its suffix.
func (i *Identity) Name() string { return i.name }

// Returning reports that the key was made before this start, and so may have signed segments.
func (i *Identity) Returning() bool { return i.old }

// Successor makes a new identity in the same fleet, admitted by this one, for a clone to go on under.
// Nothing is written until its Save.
func (i *Identity) Successor() (*Identity, error) {
	next, err := newIdentity(i.dir, roster.BaseName(i.name))
	if err != nil {
		return nil, err
	}
	grant, err := i.grant(next.Machine(), next.name)
	if err != nil {
		return nil, err
	}
	next.membership = i.membership
	next.Chain = append(slices.Clone(i.Chain), grant.Raw)
	return next, nil
}

func (i *Identity) grant(m id.Machine, name string) (*roster.Statement, error) {
	if len(i.Chain) >= roster.MaxChain {
		return nil, fmt.Errorf("this machine is %d invitations from the founder, which is the limit: invite from another", len(i.Chain))
	}
	return sign(i.Fleet, i.key, roster.Body{Grant: &roster.Grant{Machine: m, Name: name}})
}

// Save makes this the identity of its state folder.
func (i *Identity) Save() error {
	pem, err := clientPEM(i.key)
	if err != nil {
		return err
	}
	if err := durable.WriteFile(filepath.Join(i.dir, clientFile), pem); err != nil {
		return err
	}
	return i.update(i.membership)
}

// update changes the membership on disk, and then in memory.
func (i *Identity) update(m membership) error {
	raw, err := json.MarshalIndent(identityRecord{Name: i.name, Seed: i.key.Seed(), membership: m}, "", "  ")
	if err != nil {
		return err
	}
	if err := durable.WriteFile(filepath.Join(i.dir, identityFile), append(raw, '\n')); err != nil {
		return err
	}
	i.membership = m
	return nil
}

func sign(fleet id.Machine, key ed25519.PrivateKey, body roster.Body) (*roster.Statement, error) {
	body.Time = time.Now().UnixNano()
	return roster.Sign(fleet, key, body)
}
