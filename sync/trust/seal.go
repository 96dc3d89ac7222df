package trust

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/sha512"
	"errors"
	"math/big"
	"slices"

	"golang.org/x/crypto/nacl/box"

	"longdrawer/store/id"
)

// ErrSealed reports an envelope that is damaged, or was sealed for another machine or fleet.
var ErrSealed = errors.New("cannot open the envelope")

// seal encrypts for the holder of a signing key, as libsodium's crypto_box_seal does after converting the key.
func seal(to id.Machine, message []byte) []byte {
	sealed, _ := box.SealAnonymous(nil, message, boxPublic(to), rand.Reader) // the system's randomness never fails
	return sealed
}

func unseal(key ed25519.PrivateKey, sealed []byte) ([]byte, error) {
	digest := sha512.Sum512(key.Seed())
	message, ok := box.OpenAnonymous(nil, sealed, boxPublic(id.MachineOf(key)), (*[32]byte)(digest[:]))
	if !ok {
		return nil, ErrSealed
	}
	return message, nil
}

// boxPublic maps an Ed25519 point to X25519: u = (1+y)/(1-y), from RFC 7748. The input is public, so the time that
// it takes tells nothing.
func boxPublic(m id.Machine) *[32]byte {
	one := big.NewInt(1)
	p := new(big.Int).Sub(new(big.Int).Lsh(one, 255), big.NewInt(19))
	m[31] &= 0x7f // the sign of x
	slices.Reverse(m[:])
	y := new(big.Int).SetBytes(m[:])

	u := new(big.Int).Sub(one, y)
	u.Exp(u.Mod(u, p), new(big.Int).Sub(p, big.NewInt(2)), p)
	u.Mul(u, y.Add(y, one)).Mod(u, p)

	var public [32]byte
	slices.Reverse(u.FillBytes(public[:]))
	return &public
}
