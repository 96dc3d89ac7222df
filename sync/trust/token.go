package trust

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"longdrawer/store/id"
)

const (
	// MaxAddresses is how many addresses a token carries.
	MaxAddresses = 16

	tokenPrefix = "ld1"
	namedHost   = 0x80 // in an address's length byte: a host name follows, not an IP address
)

var (
	// ErrNotToken reports text that is not a token.
	ErrNotToken = errors.New("that is not a valid token")

	hostPattern = regexp.MustCompile(`^[A-Za-z0-9_][A-Za-z0-9._-]{0,126}$`)
)

// Secret is the part of a token that gets a machine in.
type Secret [16]byte

// Token is an invitation.
type Token struct {
	Secret  Secret
	inviter [16]byte // the start of its id
	addrs   []byte   // encoded
}

// NewToken wraps a secret from Invite with the inviter's fingerprint and its addresses, as host:port.
func NewToken(secret Secret, inviter id.Machine, addresses []string) (Token, error) {
	t := Token{Secret: secret, inviter: [16]byte(inviter[:])}
	for _, address := range addresses[:min(len(addresses), MaxAddresses)] {
		host, portText, _ := net.SplitHostPort(address)
		port, err := strconv.ParseUint(portText, 10, 16)
		ip, ipErr := netip.ParseAddr(host)
		switch {
		case err != nil || port == 0 || (ipErr != nil && !hostPattern.MatchString(host)):
			return Token{}, fmt.Errorf("%q is not a host and port", address)
		case ipErr == nil:
			t.addrs = append(append(t.addrs, byte(ip.BitLen()/8)), ip.AsSlice()...)
		default:
			t.addrs = append(append(t.addrs, namedHost|byte(len(host))), host...)
		}
		t.addrs = binary.BigEndian.AppendUint16(t.addrs, uint16(port))
	}
	return t, nil
}

// ParseToken reads what String wrote, however it was wrapped, spaced or quoted on the way.
func ParseToken(text string) (t Token, err error) {
	data, err := decodeTyped(tokenPrefix, text)
	if err != nil {
		if strings.HasPrefix(tidy(text), recoveryPrefix) {
			err = errors.New("it is a recovery key")
		}
		return t, fmt.Errorf("%w: %w", ErrNotToken, err)
	}
	const fixed = len(t.Secret) + len(t.inviter)
	if len(data) < fixed {
		return t, fmt.Errorf("%w: it is cut short", ErrNotToken)
	}
	t = Token{Secret: Secret(data), inviter: [16]byte(data[len(t.Secret):]), addrs: data[fixed:]}
	if _, ok := decodeAddresses(t.addrs); !ok {
		return Token{}, fmt.Errorf("%w: its addresses are malformed", ErrNotToken)
	}
	return t, nil
}

func (t Token) String() string {
	return tokenPrefix + encodeTyped(slices.Concat(t.Secret[:], t.inviter[:], t.addrs))
}

// From reports whether m is the inviter.
func (t Token) From(m id.Machine) bool { return [16]byte(m[:]) == t.inviter }

// Addresses lists where the inviter listened, as host:port.
func (t Token) Addresses() []string {
	addresses, _ := decodeAddresses(t.addrs) // checked when the token was made
	return addresses
}

func decodeAddresses(data []byte) (addresses []string, ok bool) {
	for len(data) > 0 {
		end := 1 + int(data[0]&^namedHost)
		if len(data) < end+2 || len(addresses) == MaxAddresses {
			return nil, false
		}
		host := string(data[1:end])
		if ip, isIP := netip.AddrFromSlice(data[1:end]); data[0]&namedHost == 0 && isIP {
			host = ip.String()
		} else if data[0]&namedHost == 0 || !hostPattern.MatchString(host) {
			return nil, false
		}
		addresses = append(addresses, net.JoinHostPort(host, strconv.Itoa(int(binary.BigEndian.Uint16(data[end:])))))
		data = data[end+2:]
	}
	return addresses, true
}
