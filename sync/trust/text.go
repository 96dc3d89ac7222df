package trust

import (
	"encoding/base32"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"strings"
	"unicode"
)

const maxTypedLength = 8 << 10

var typedEncoding = base32.NewEncoding("abcdefghijklmnopqrstuvwxyz234567").WithPadding(base32.NoPadding)

// encodeTyped writes bytes for a person to copy: one word, with a checksum.
func encodeTyped(data []byte) string {
	return typedEncoding.EncodeToString(binary.BigEndian.AppendUint32(data, crc32.ChecksumIEEE(data)))
}

// tidy drops what mail, chat and paper add to a word: spaces, breaks, hyphens, quotes, invisible marks and capitals.
func tidy(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.In(r, unicode.White_Space, unicode.Cf, unicode.Dash, unicode.Quotation_Mark) || r == '`' {
			return -1
		}
		return unicode.ToLower(r)
	}, text)
}

func decodeTyped(prefix, text string) ([]byte, error) {
	if len(text) > maxTypedLength {
		return nil, errors.New("it is far too long")
	}
	word, ok := strings.CutPrefix(tidy(text), prefix)
	if !ok {
		return nil, fmt.Errorf("it should start with %q", prefix)
	}
	data, err := typedEncoding.DecodeString(word)
	end := len(data) - crc32.Size
	// Encoding again also catches a changed last letter, whose low bits the decoder ignores.
	if err != nil || end < 0 || encodeTyped(data[:end:end]) != word {
		return nil, errors.New("it is mistyped or cut short")
	}
	return data[:end], nil
}
