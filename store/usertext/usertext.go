// Package usertext reads the text files that people edit, and makes their text safe to print.
package usertext

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

// MaxSize is the largest file that Decode accepts.
const MaxSize = 1 << 20

// ErrNotText reports a file that is too large, or in no encoding that can be told for certain.
var ErrNotText = errors.New("not readable as text")

var newlines = strings.NewReplacer("\r\n", "\n", "\r", "\n")

// Decode returns raw as UTF-8 with \n line ends and no byte order mark. It accepts UTF-8 and UTF-16.
// Errors begin with name and, where there is one, the line.
func Decode(name string, raw []byte) (string, error) {
	if len(raw) > MaxSize {
		return "", fmt.Errorf("%s: %w: it is larger than 1 MiB", name, ErrNotText)
	}
	if order := utf16Order(raw); order != nil {
		raw = fromUTF16(raw, order)
	}
	text := newlines.Replace(strings.TrimLeft(string(raw), "\ufeff"))
	for i, line := range strings.Split(text, "\n") {
		if !utf8.ValidString(line) || strings.ContainsRune(line, 0) {
			return "", fmt.Errorf("%s:%d: %w: it is neither UTF-8 nor UTF-16; save it as UTF-8", name, i+1, ErrNotText)
		}
	}
	return text, nil
}

// utf16Order goes by the byte order mark or, failing that, by the zero half of a first ASCII character.
func utf16Order(raw []byte) binary.ByteOrder {
	switch {
	case len(raw) < 2:
		return nil
	case bytes.HasPrefix(raw, []byte{0xff, 0xfe}), raw[0] != 0 && raw[1] == 0:
		return binary.LittleEndian
	case bytes.HasPrefix(raw, []byte{0xfe, 0xff}), raw[0] == 0 && raw[1] != 0:
		return binary.BigEndian
	}
	return nil
}

// fromUTF16 ends its result with an invalid byte at the first broken character, so that Decode names that line.
func fromUTF16(raw []byte, order binary.ByteOrder) []byte {
	const invalid = 0xff
	out := make([]byte, 0, len(raw))
	for ; len(raw) >= 2; raw = raw[2:] {
		r := rune(order.Uint16(raw))
		if utf16.IsSurrogate(r) {
			if len(raw) < 4 {
				return append(out, invalid)
			}
			raw = raw[2:]
			if r = utf16.DecodeRune(r, rune(order.Uint16(raw))); r == utf8.RuneError {
				return append(out, invalid)
			}
		}
		out = utf8.AppendRune(out, r)
	}
	if len(raw) != 0 {
		return append(out, invalid)
	}
	return out
}

// Safe escapes whatever in s could move the cursor, start a line, reorder text or is not UTF-8.
// Everything else, in any script, is left as it is.
func Safe(s string) string {
	var out strings.Builder
	for len(s) > 0 {
		r, size := utf8.DecodeRuneInString(s)
		if (r == utf8.RuneError && size == 1) || unicode.In(r, unicode.Cc, unicode.Bidi_Control, unicode.Zl, unicode.Zp) {
			quoted := strconv.QuoteToASCII(s[:size])
			out.WriteString(quoted[1 : len(quoted)-1])
		} else {
			out.WriteString(s[:size])
		}
		s = s[size:]
	}
	return out.String()
}

// ShellQuote returns s as one word of a command that a person can paste into a shell.
func ShellQuote(s string) string {
	plain := func(r rune) bool {
		return unicode.IsLetter(r) || unicode.IsDigit(r) || strings.ContainsRune("_-+=.,/:@%", r)
	}
	switch {
	case s != "" && !strings.ContainsFunc(s, func(r rune) bool { return !plain(r) }):
		return s
	case Safe(s) == s:
		return "'" + strings.ReplaceAll(s, "'", `'\''`) + "'"
	}
	return "$'" + Safe(strings.NewReplacer(`\`, `\\`, "'", `\'`).Replace(s)) + "'"
}
