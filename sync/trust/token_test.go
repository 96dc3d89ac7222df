package trust

import (
	"slices"
	"strings"
	"testing"

	"longdrawer/store/id"
)

var sampleAddresses = []string{"192.168.1.20:1531", "[fd00::7]:1533", "nas.example:99"}

func sampleToken(t testing.TB) Token {
	token, err := NewToken(Secret{1, 2, 3}, id.Machine{4, 5, 6}, sampleAddresses)
	must(t, err)
	return token
}

func TestATokenSurvivesBeingPassedAround(t *testing.T) {
	text := sampleToken(t).String()
	if text != "ld1aebagaaaaaaaaaaaaaaaaaaaaacakbqaaaaaaaaaaaaaaaaaaaaajqfiaekal6yq7uaaaaaaaaaaaaaaaaaaaaaaa4c73c3omfzs4zlymfwxa3dfabrt6ssqau" {
		t.Errorf("the encoding has changed: %s", text)
	}
	for _, form := range []string{
		text, " " + text + "\r\n", "\ufeff" + text, text[:30] + "\n  " + text[30:], strings.ToUpper(text),
		"“" + text + "”", "`" + text + "`", text[:9] + "\u200b\u00ad" + text[9:], text[:9] + "\u00a0" + text[9:],
	} {
		token, err := ParseToken(form)
		if err != nil || token.Secret != (Secret{1, 2, 3}) || !token.From(id.Machine{4, 5, 6}) || !slices.Equal(token.Addresses(), sampleAddresses) {
			t.Errorf("%q: %v, %v", form, token.Addresses(), err)
		}
	}
}

func TestADamagedTokenIsCaught(t *testing.T) {
	text := sampleToken(t).String()
	for i := range text {
		other := map[bool]string{true: "b", false: "a"}[text[i] == 'a']
		for _, damaged := range []string{text[:i], text[:i] + other + text[i+1:]} {
			_, err := ParseToken(damaged)
			wantError(t, err, ErrNotToken)
		}
	}
	if _, err := ParseToken(newRecoveryKey().String()); err == nil || !strings.Contains(err.Error(), "recovery key") {
		t.Errorf("a recovery key: %v", err)
	}
	for _, address := range []string{"", "host", "host:0", "a b:1", "host:70000"} {
		if _, err := NewToken(Secret{}, id.Machine{}, []string{address}); err == nil {
			t.Errorf("%q was taken for an address", address)
		}
	}
}

func TestARecoveryKeyCanBeTypedFromPaper(t *testing.T) {
	key := newRecoveryKey()
	if got, err := ParseRecoveryKey(strings.ToUpper(strings.ReplaceAll(key.String(), "-", " ")) + "\n"); err != nil || got != key {
		t.Errorf("%v, %v", got, err)
	}
	_, err := ParseRecoveryKey(key.String()[:40])
	wantError(t, err, ErrNotRecoveryKey)
}

// FuzzToken also gives its input a good checksum, to reach the parser behind that.
func FuzzToken(f *testing.F) {
	token := sampleToken(f)
	f.Add([]byte(token.String()))
	f.Add(slices.Concat(token.Secret[:], token.inviter[:], token.addrs))
	f.Add([]byte(newRecoveryKey().String()))
	f.Fuzz(func(t *testing.T, data []byte) {
		_, _ = ParseRecoveryKey(string(data))
		for _, text := range []string{string(data), tokenPrefix + encodeTyped(slices.Clone(data))} {
			if token, err := ParseToken(text); err == nil && (token.String() != tidy(text) || len(token.Addresses()) > MaxAddresses) {
				t.Fatalf("%q was read as %s", text, token)
			}
		}
	})
}

func FuzzChain(f *testing.F) {
	identity, err := Load(f.TempDir(), "a")
	must(f, err)
	plain, err := chainCipher(identity.Fleet).Open(nil, nil, identity.sealedChain(), nil)
	must(f, err)
	f.Add(plain)
	f.Add([]byte("[]"))
	f.Add([]byte("[null]"))
	f.Fuzz(func(t *testing.T, plain []byte) {
		chain, err := openChain(identity.Fleet, chainCipher(identity.Fleet).Seal(nil, nil, plain, nil))
		if err == nil && (len(chain) != 1 || chain[0].Grant.Machine != identity.Machine()) {
			t.Fatal("a forged chain was accepted")
		}
	})
}
