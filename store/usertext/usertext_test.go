package usertext

import (
	"errors"
	"os/exec"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	utf "golang.org/x/text/encoding/unicode"
)

func TestEveryEncodingReadsTheSame(t *testing.T) {
	const want = "a: é\nb: 😀\n"
	windows := strings.ReplaceAll(want, "\n", "\r\n")
	forms := []string{want, windows, "\ufeff" + windows, strings.ReplaceAll(want, "\n", "\r")}
	for _, order := range []utf.Endianness{utf.LittleEndian, utf.BigEndian} {
		for _, bom := range []utf.BOMPolicy{utf.UseBOM, utf.IgnoreBOM} {
			form, err := utf.UTF16(order, bom).NewEncoder().String(windows)
			if err != nil {
				t.Fatal(err)
			}
			forms = append(forms, form)
		}
	}
	for _, form := range forms {
		if got, err := Decode("f", []byte(form)); err != nil || got != want {
			t.Errorf("Decode(%q) = %q, %v", form, got, err)
		}
	}
}

func TestBrokenTextNamesItsLine(t *testing.T) {
	for raw, want := range map[string]string{
		"ok\ncaf\xe9\n":                "f:2:",
		"ok\n\na\x00b":                 "f:3:",
		"\xff\xfea\x00\n\x00b":         "f:2:",
		"\xff\xfe\n\x00\x00\xd8a\x00":  "f:2:",
		strings.Repeat("a", MaxSize+1): "larger than",
	} {
		if _, err := Decode("f", []byte(raw)); !errors.Is(err, ErrNotText) || !strings.Contains(err.Error(), want) {
			t.Errorf("Decode(%.20q) = %v, want %q", raw, err, want)
		}
	}
}

func TestSafe(t *testing.T) {
	for in, want := range map[string]string{
		"résumé 日本語 👩‍💻.txt": "résumé 日本語 👩‍💻.txt",
		"\x1b[2Ja\nb\t":      `\x1b[2Ja\nb\t`,
		"a\xffb\u009b":       `a\xffb\u009b`,
		"evil\u202etxt.exe":  `evil\u202etxt.exe`,
	} {
		if got := Safe(in); got != want {
			t.Errorf("Safe(%q) = %q, want %q", in, got, want)
		}
	}
}

func TestShellReadsQuotedWordsBack(t *testing.T) {
	for _, word := range []string{"", "plain/a.txt", "two words", "it's $HOME `id` *", "line\nbreak \\ '\xff"} {
		got, err := exec.CommandContext(t.Context(), "bash", "-c", "printf %s "+ShellQuote(word)).Output()
		if err != nil || string(got) != word {
			t.Errorf("%s came back as %q, %v", ShellQuote(word), got, err)
		}
	}
}

func FuzzDecode(f *testing.F) {
	for _, seed := range []string{"a\r\nb", "\xff\xfea\x00", "\xfe\xff\xd8\x3d\xde\x00", "\xef\xbb\xbf\x1b"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, raw []byte) {
		if text, err := Decode("f", raw); err == nil && (!utf8.ValidString(text) || strings.ContainsAny(text, "\r\x00")) {
			t.Errorf("Decode gave %q", text)
		}
		if safe := Safe(string(raw)); !utf8.ValidString(safe) || strings.ContainsFunc(safe, unicode.IsControl) {
			t.Errorf("Safe gave %q", safe)
		}
	})
}
