package rendezvous

import (
	"errors"
	"testing"
)

func TestParseLocation(t *testing.T) {
	t.Setenv("AWS_ACCESS_KEY_ID", "id")
	t.Setenv("AWS_SECRET_ACCESS_KEY", "secret")
	t.Chdir("/")
	for text, want := range map[string]string{
		"media/stick/":           "/media/stick",
		"/odd/a://b":             "/odd/a:/b",
		"s3://bucket":            "s3://bucket",
		"S3://bucket//a/../b c/": "s3://bucket/b c",
		"https://nas/":           "https://nas",
		"https://[fd00::1]:99":   "https://[fd00::1]:99",
	} {
		if at, err := ParseLocation(text); err != nil || at.String() != want {
			t.Errorf("%q: got %q, %v", text, at, err)
		}
	}
	for _, text := range []string{"", "s3://", "s3:///prefix", "http://nas", "https://", "https://nas/path", "https://me@nas", "https://nas:port"} {
		if _, err := ParseLocation(text); !errors.Is(err, ErrLocation) {
			t.Errorf("%q: got %v", text, err)
		}
	}
}
