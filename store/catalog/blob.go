package catalog

import (
	"errors"
	"fmt"
	"math"
	"path"
	"regexp"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"longdrawer/store/content"
	"longdrawer/store/id"
	"longdrawer/store/ledger"
	"longdrawer/store/roster"
)

const (
	// DefaultRetention is how long a blob is kept unless its seeder says otherwise.
	DefaultRetention = 7 * 24 * time.Hour

	maxName    = 255
	maxTargets = 256
)

var (
	// ErrInvalid reports a name or target that a blob cannot have.
	ErrInvalid = errors.New("invalid blob")

	targetPattern = regexp.MustCompile(`(?i)^(os=|arch=)?[a-z0-9._*?\[\]^-]{1,128}$`)
)

// Offer is what a seeder says about a blob. It is the body of a "blob" event.
type Offer struct {
	Hash       id.Hash     `json:"sha256"`
	Name       string      `json:"name"`
	Ref        content.Ref `json:"content"`
	Executable bool        `json:"executable,omitempty"`
	ModTime    int64       `json:"mtime"` // nanoseconds since 1970
	Targets    []string    `json:"targets,omitempty"`
	Expires    time.Time   `json:"expires,omitzero"` // zero is never
	Durable    bool        `json:"durable,omitempty"`
}

// Blob is an offer and what has become of it.
type Blob struct {
	Offer
	Seeder     id.Machine
	SeederName string
	Revoked    bool
	// Replaced says that a later offer has taken the name.
	Replaced bool

	rank ledger.Clock
}

// Expired reports whether the retention has run out.
func (o Offer) Expired(now time.Time) bool { return !o.Expires.IsZero() && !now.Before(o.Expires) }

// Retain sets the expiry to so long from now. The longest time.Duration stands for forever.
func (o *Offer) Retain(now time.Time, d time.Duration) {
	if o.Expires = (time.Time{}); d != math.MaxInt64 {
		o.Expires = now.Add(d).Add(time.Second - 1).Truncate(time.Second).UTC()
	}
}

// Live reports whether machines should still serve and keep the blob.
func (b Blob) Live(now time.Time) bool { return !b.Revoked && !b.Expired(now) }

// Check reports whether the name and targets are ones that a blob can have.
func (o Offer) Check() error {
	switch {
	case o.Name == "" || o.Name == "." || o.Name == ".." || strings.Contains(o.Name, "/"):
		return fmt.Errorf("%w name %.80q: it must be a file name with no /", ErrInvalid, o.Name)
	case len(o.Name) > maxName:
		return fmt.Errorf("%w name: %d bytes long, and the limit is %d", ErrInvalid, len(o.Name), maxName)
	case !utf8.ValidString(o.Name) || strings.ContainsFunc(o.Name, unicode.IsControl):
		return fmt.Errorf("%w name %q: it must be UTF-8 with no control characters", ErrInvalid, o.Name)
	case len(o.Targets) > maxTargets:
		return fmt.Errorf("%w targets: there are %d, and the limit is %d", ErrInvalid, len(o.Targets), maxTargets)
	case !o.Ref.Valid():
		return fmt.Errorf("%w content: size %d at depth %d", ErrInvalid, o.Ref.Size, o.Ref.Depth)
	}
	for _, target := range o.Targets {
		if _, err := path.Match(target, ""); err != nil || !targetPattern.MatchString(target) {
			return fmt.Errorf("%w target %.60q: give one glob for each target, such as 'web-*', os=linux or arch=arm64", ErrInvalid, target)
		}
	}
	return nil
}

// Traits are what targets are matched against. OS and Arch are as Go spells them, or empty if not known.
type Traits struct{ Name, OS, Arch string }

// unameArch is how uname -m spells the architectures that Go spells otherwise.
var unameArch = map[string]string{"amd64": "x86_64", "arm64": "aarch64"}

// Aims reports whether any of the targets matches a machine.
func (o Offer) Aims(t Traits) bool {
	return slices.ContainsFunc(o.Targets, func(target string) bool {
		matches := func(glob, value string) bool {
			ok, _ := path.Match(glob, value)
			return ok && value != ""
		}
		switch trait, glob, _ := strings.Cut(strings.ToLower(target), "="); {
		case glob == "":
			return roster.Matches(target, t.Name)
		case trait == "os":
			return matches(glob, t.OS)
		default:
			return matches(glob, t.Arch) || matches(glob, unameArch[t.Arch])
		}
	})
}

// State is how far a machine has got with a blob that it wants whole.
type State string

// The states that a machine reports.
const (
	Fetching State = "fetching"
	Complete State = "complete"
	Skipped  State = "skipped"
	// Lazy says that the machine no longer wants the blob whole. It is also the state of one that never reported.
	Lazy State = ""
)

// Report is a machine's word on its own copy. It is the body of a "blob-state" event.
type Report struct {
	Hash   id.Hash `json:"sha256"`
	State  State   `json:"state,omitempty"`
	Reason string  `json:"reason,omitempty"`
}
