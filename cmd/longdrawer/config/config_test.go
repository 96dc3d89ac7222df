package config

import (
	"errors"
	"log/slog"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"
)

const everyKey = `# a comment
cross_subnet_peers: [nas.example, "10.0.0.7:99", "fd00::1", "[fd00::2]:7"]
rendezvous: s3://bucket/prefix
listen: 1600
min_free: 5 %
cache_size: 1.5 GiB
history: 2 weeks
max_bandwidth_percent: 40%
wipe_guard: off
metrics: true
log_level: DEBUG
`

func TestEveryKey(t *testing.T) {
	want := Config{
		CrossSubnetPeers:    []string{"nas.example:1531", "10.0.0.7:99", "[fd00::1]:1531", "[fd00::2]:7"},
		Rendezvous:          []string{"s3://bucket/prefix"},
		Listen:              ":1600",
		MinFree:             Space{percent: 5},
		CacheSize:           Space{bytes: 3 << 29},
		History:             14 * day,
		MaxBandwidthPercent: 40,
		Metrics:             "127.0.0.1:9531",
		LogLevel:            slog.LevelDebug,
	}
	for _, text := range []string{
		everyKey, "\ufeff" + strings.ReplaceAll(everyKey, "\n", "\r\n"), "---\n" + everyKey + "---\n",
		strings.ReplaceAll(everyKey, ": ", ":\u00a0"),
	} {
		if got, err := parse("f", []byte(text)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v, %v", got, err)
		}
	}
}

func TestNothingSetGivesTheDefaults(t *testing.T) {
	if got, err := Load(filepath.Join(t.TempDir(), "absent")); err != nil || !reflect.DeepEqual(got, defaults()) {
		t.Errorf("no file: %+v, %v", got, err)
	}
	for _, text := range []string{"", "# nothing\n", "history:\n"} {
		if got, err := parse("f", []byte(text)); err != nil || !reflect.DeepEqual(got, defaults()) {
			t.Errorf("%q: %+v, %v", text, got, err)
		}
	}
	if small, large := defaults().MinFree.Of(1000), defaults().MinFree.Of(1<<40); small != 100 || large != 10<<30 {
		t.Errorf("min_free is %d and %d", small, large)
	}
}

func TestMistakesNameLineAndCause(t *testing.T) {
	for text, want := range map[string]string{
		"\nhistroy: 3d":                       `f:2: bad setting: unknown key "histroy"`,
		"history: 30":                         `f:1: bad setting: history: "30" is not a length of time`,
		"history: 6M":                         "not a length of time",
		"history: 1d\nhistory: 2d":            "f:2: bad setting: history is already set on line 1",
		"cache_size: 1,5GB":                   "not a size",
		"cache_size: 10":                      "not a size",
		"min_free: 120%":                      "not a size",
		"max_bandwidth_percent: 0":            "from 1 to 100",
		"listen: example.com":                 "not an IP address",
		"listen: 127.0.0.1:70000":             "not an IP address",
		"cross_subnet_peers:\n- a\n- b, c":    "f:3:",
		"cross_subnet_peers: https://a":       "not one host",
		"rendezvous: usb":                     "not a full path",
		"wipe_guard: [true]":                  "single value",
		"```yaml\nhistory: 3d\n```":           "f:1: bad setting: remove the ```",
		"history=3d":                          "`key: value`",
		"history: 1d\n\tlisten: 1\nmetrics:1": "line 2",
	} {
		if _, err := parse("f", []byte(text)); !errors.Is(err, ErrInvalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func TestParseDuration(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"0": 0, "250ms": 250 * time.Millisecond, "1h30m": 90 * time.Minute, "1.5 Days": 36 * time.Hour,
		"Forever": Forever, "999999y": Forever,
	} {
		if got, err := ParseDuration(text); err != nil || got != want {
			t.Errorf("%q: %v, %v", text, got, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, seed := range []string{everyKey, "a: &a [*a]", "? [x]\n: y", "min_free: NaN%"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, raw []byte) {
		c, err := parse("f", raw)
		if err == nil && (c.History < 0 || c.MinFree.Of(1<<40) < 0 || c.MaxBandwidthPercent < 1) {
			t.Errorf("accepted %+v", c)
		}
	})
}
