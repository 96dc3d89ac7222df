package rendezvous

import (
	"errors"
	"fmt"
	"net/url"
	"path"
	"path/filepath"
	"strings"
	"time"

	"longdrawer/sync/medium"
)

// ErrLocation reports text that names no target.
var ErrLocation = errors.New("a target is a folder, s3://bucket/prefix or https://host[:port]")

// Kind is a kind of target.
type Kind int

// The kinds.
const (
	Folder Kind = iota
	Bucket
	Member
)

// Location is where a target is.
type Location struct {
	Kind    Kind
	Place   string // an absolute path, a bucket's name, or a host with an optional port
	Prefix  string // in a bucket
	Account medium.Account
}

// ParseLocation reads a target as typed. A path is taken from the working directory, and a bucket's account from this
// process's environment.
func ParseLocation(text string) (Location, error) {
	scheme, rest, isURL := strings.Cut(text, "://")
	switch {
	case text == "":
		return Location{}, ErrLocation
	case !isURL || strings.Contains(scheme, "/"):
		abs, err := filepath.Abs(text)
		return Location{Kind: Folder, Place: abs}, err
	case strings.EqualFold(scheme, "s3"):
		bucket, prefix, _ := strings.Cut(rest, "/")
		if bucket == "" {
			return Location{}, fmt.Errorf("%q names no bucket: %w", text, ErrLocation)
		}
		account, err := medium.FindAccount()
		return Location{Kind: Bucket, Place: bucket, Prefix: path.Clean("/" + prefix)[1:], Account: account}, err
	case strings.EqualFold(scheme, "https"):
		u, err := url.Parse(text)
		if err != nil || u.Hostname() == "" || u.User != nil || u.RawQuery != "" || strings.Trim(u.Path, "/") != "" {
			return Location{}, fmt.Errorf("%q is not just a member's address: %w", text, ErrLocation)
		}
		return Location{Kind: Member, Place: u.Host}, nil
	}
	return Location{}, fmt.Errorf("cannot use %q: %w", text, ErrLocation)
}

func (l Location) String() string {
	switch l.Kind {
	case Bucket:
		return "s3://" + path.Join(l.Place, l.Prefix)
	case Member:
		return "https://" + l.Place
	default:
		return l.Place
	}
}

// key tells apart buckets of one name at two providers.
func (l Location) key() string { return l.String() + "\x00" + l.Account.Endpoint }

// Pause is how long to leave a target when nothing changes here. A bucket charges for each look.
func (l Location) Pause() time.Duration {
	if l.Kind == Folder {
		return 5 * time.Second
	}
	return 30 * time.Second
}
