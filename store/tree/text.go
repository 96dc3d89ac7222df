package tree

import (
	"fmt"
	"net/url"
	"unicode/utf8"
)

// Text is any bytes. In JSON, which holds only Unicode, '%' and bytes that are not UTF-8 are written as %XX.
type Text string

// MarshalText escapes what JSON would change.
func (t Text) MarshalText() ([]byte, error) {
	out := make([]byte, 0, len(t))
	for s := string(t); s != ""; {
		r, n := utf8.DecodeRuneInString(s)
		if r == '%' || r == utf8.RuneError && n == 1 {
			out = fmt.Appendf(out, "%%%02X", s[0])
		} else {
			out = append(out, s[:n]...)
		}
		s = s[n:]
	}
	return out, nil
}

// UnmarshalText undoes MarshalText.
func (t *Text) UnmarshalText(text []byte) error {
	s, err := url.PathUnescape(string(text))
	*t = Text(s)
	return err
}
