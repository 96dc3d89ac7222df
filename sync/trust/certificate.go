package trust

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/base64"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"time"

	"longdrawer/store/id"
	"longdrawer/store/roster"
)

const (
	chainScheme  = "longdrawer"
	maxChainSize = 192 << 10
)

// Certificate is what this machine shows in a TLS handshake: its key, self-signed, with its Chain.
func (f *Fleet) Certificate() (*tls.Certificate, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.certificate == nil {
		chain := &url.URL{Scheme: chainScheme, Opaque: base64.RawURLEncoding.EncodeToString(f.identity.sealedChain())}
		der, err := selfSign(f.identity.key, chain)
		if err != nil {
			return nil, err
		}
		f.certificate = &tls.Certificate{Certificate: [][]byte{der}, PrivateKey: f.identity.key}
	}
	return f.certificate, nil
}

// Verify names the machine behind a certificate whose key a handshake has proved. The error is ErrStranger or
// ErrExpelled unless it is a member. A newcomer is admitted on the strength of its chain.
func (f *Fleet) Verify(cert *x509.Certificate) (id.Machine, error) {
	key, ok := cert.PublicKey.(ed25519.PublicKey)
	if !ok {
		return id.Machine{}, ErrStranger
	}
	m := id.Machine(key)
	if f.Check(m) != nil && len(cert.URIs) > 0 {
		if chain, err := base64.RawURLEncoding.DecodeString(cert.URIs[0].Opaque); err == nil {
			_ = f.Introduce(chain) // a chain that fails leaves the standing as it was
		}
	}
	return m, f.Check(m)
}

// Chain is the proof that this machine is a member, for another's Introduce. It is encrypted, because a server
// shows its certificate to anyone and grants hold names.
func (f *Fleet) Chain() []byte {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.identity.sealedChain()
}

// Introduce takes in another machine's Chain, if it makes that machine a member.
func (f *Fleet) Introduce(sealed []byte) error {
	chain, err := openChain(f.ID(), sealed)
	if err != nil {
		return fmt.Errorf("%w: %w", ErrStranger, err)
	}
	if err := check(f.roster.With(chain), chain[len(chain)-1].Grant.Machine); err != nil {
		return err
	}
	before := f.View()
	if err := f.roster.Learn(chain...); err != nil || f.View() == before {
		return err
	}
	f.mu.Lock()
	f.unwitnessed = append(f.unwitnessed, chain...)
	f.mu.Unlock()
	f.introduced.Ring()
	return nil
}

// PublishCertificate puts the grants that admit this machine in the ledger, unless they are there. A Successor needs
// it, because the identity that admitted it writes nothing more.
func (f *Fleet) PublishCertificate() error { return f.roster.Publish(f.View().Chain(f.Self())...) }

func (i *Identity) sealedChain() []byte {
	plain, _ := json.Marshal(i.Chain) // bytes always encode
	return chainCipher(i.Fleet).Seal(nil, nil, plain, nil)
}

func openChain(fleet id.Machine, sealed []byte) ([]*roster.Statement, error) {
	if len(sealed) > maxChainSize {
		return nil, errors.New("the chain is too long")
	}
	plain, err := chainCipher(fleet).Open(nil, nil, sealed, nil)
	if err != nil {
		return nil, errors.New("the chain is of another fleet")
	}
	var raws [][]byte
	if err := json.Unmarshal(plain, &raws); err != nil {
		return nil, err
	}
	if len(raws) == 0 || len(raws) > roster.MaxChain {
		return nil, fmt.Errorf("a chain of %d grants", len(raws))
	}
	chain, err := roster.ParseAll(fleet, raws)
	if err != nil {
		return nil, err
	}
	issuer := fleet
	for _, s := range chain {
		if s.Grant == nil || s.By != issuer {
			return nil, errors.New("the chain is broken")
		}
		issuer = s.Grant.Machine
	}
	return chain, nil
}

func chainCipher(fleet id.Machine) cipher.AEAD {
	key := Key(fleet).Derive("chain")
	block, _ := aes.NewCipher(key[:])              // the size is right
	aead, _ := cipher.NewGCMWithRandomNonce(block) // and so is the cipher
	return aead
}

// selfSign wraps a key for TLS. Its dates span all time, since no trust decision reads the clock.
func selfSign(key ed25519.PrivateKey, uris ...*url.URL) ([]byte, error) {
	template := &x509.Certificate{
		Subject:   pkix.Name{CommonName: "longdrawer"},
		NotBefore: time.Unix(0, 0),
		NotAfter:  time.Date(9999, 12, 31, 23, 59, 59, 0, time.UTC),
		KeyUsage:  x509.KeyUsageDigitalSignature,
		URIs:      uris,
	}
	return x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
}

// clientPEM is a certificate and key for tools such as curl.
func clientPEM(key ed25519.PrivateKey) ([]byte, error) {
	cert, err := selfSign(key)
	if err != nil {
		return nil, err
	}
	private, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return nil, err
	}
	return slices.Concat(
		pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert}),
		pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private}),
	), nil
}
