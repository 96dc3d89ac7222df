package history

import (
	"errors"
	"strings"
	"testing"
	"time"
)

var typedAt = time.Date(2026, 12, 24, 10, 30, 0, 0, time.FixedZone("", 3600))

var typedTimes = map[string]string{
	"now":                         "2026-12-24 10:30:00",
	"2h":                          "2026-12-24 08:30:00",
	"1h30m":                       "2026-12-24 09:00:00",
	"1.5h":                        "2026-12-24 09:00:00",
	" 3 Days  ago ":               "2026-12-21 10:30:00",
	"1 week 10 mins":              "2026-12-17 10:20:00",
	"yesterday":                   "2026-12-23 10:30:00",
	"yesterday 14:00":             "2026-12-23 14:00:00",
	"today":                       "2026-12-24 00:00:00",
	"9:15":                        "2026-12-24 09:15:00",
	"2026-12-01":                  "2026-12-01 00:00:00",
	"2026-12-01 14:00":            "2026-12-01 14:00:00",
	"2026-12-01 14:00:05":         "2026-12-01 14:00:05.999999999",
	"2026-12-01T14:00:05.25Z":     "2026-12-01 15:00:05.25",
	"2026-12-01 14:00:05 -0500":   "2026-12-01 20:00:05.999999999",
	"2026-12-01T14:00:05.0+01:00": "2026-12-01 14:00:05",
}

var notTimes = []string{"", "ago", "soon", "5", "-2h", "2ms", "2 months", "2h later", "999999999w", "12/01/2026", "2026-02-30", "25:00", "0001-01-01", strings.Repeat("1s", 40)}

func TestParseTime(t *testing.T) {
	for text, want := range typedTimes {
		got, err := ParseTime(text, typedAt)
		if err != nil || got.In(typedAt.Location()).Format("2006-01-02 15:04:05.999999999") != want {
			t.Errorf("%q: got %v, %v; want %s", text, got, err, want)
		}
	}
	for _, text := range notTimes {
		if got, err := ParseTime(text, typedAt); !errors.Is(err, ErrTime) {
			t.Errorf("%q: got %v, %v", text, got, err)
		}
	}
}

func FuzzParseTime(f *testing.F) {
	for text := range typedTimes {
		f.Add(text)
	}
	for _, text := range notTimes {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		got, err := ParseTime(text, typedAt)
		if err == nil && got.Year() < 1900 || err != nil && !errors.Is(err, ErrTime) {
			t.Fatalf("%q: %v, %v", text, got, err)
		}
	})
}
