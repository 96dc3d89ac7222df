// Package config reads config.yaml, the optional settings file in the state folder.
package config

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"

	"longdrawer/store/usertext"
)

// ErrInvalid reports a file that cannot be used as it is written.
var ErrInvalid = errors.New("bad setting")

// Config holds every setting, with defaults filled in.
type Config struct {
	CrossSubnetPeers    []string      // each host:port
	Rendezvous          []string      // targets as `sync` takes them
	Listen              string        // host:port, where the host may be empty; "" leaves the choice to the daemon
	MinFree             Space         // replication pauses below this
	CacheSize           Space         // for lazily read blob chunks
	History             time.Duration // Forever keeps everything
	MaxBandwidthPercent int
	WipeGuard           bool
	Metrics             string // host:port; "" is off
	LogLevel            slog.Level
}

// defaults is the configuration of a machine that has no config.yaml.
func defaults() Config {
	return Config{
		MinFree:             Space{percent: 10, bytes: 10 << 30},
		CacheSize:           Space{bytes: 10 << 30},
		History:             30 * day,
		MaxBandwidthPercent: 100,
		WipeGuard:           true,
		LogLevel:            slog.LevelInfo,
	}
}

var keys = map[string]func(*Config, *yaml.Node) error{
	"cross_subnet_peers":    func(c *Config, n *yaml.Node) error { return list(&c.CrossSubnetPeers, n, parsePeer) },
	"rendezvous":            func(c *Config, n *yaml.Node) error { return list(&c.Rendezvous, n, parseTarget) },
	"listen":                func(c *Config, n *yaml.Node) error { return scalar(&c.Listen, n, parseListen) },
	"min_free":              func(c *Config, n *yaml.Node) error { return scalar(&c.MinFree, n, parseSpace) },
	"cache_size":            func(c *Config, n *yaml.Node) error { return scalar(&c.CacheSize, n, parseSpace) },
	"history":               func(c *Config, n *yaml.Node) error { return scalar(&c.History, n, ParseDuration) },
	"max_bandwidth_percent": func(c *Config, n *yaml.Node) error { return scalar(&c.MaxBandwidthPercent, n, parsePercent) },
	"wipe_guard":            func(c *Config, n *yaml.Node) error { return scalar(&c.WipeGuard, n, parseSwitch) },
	"metrics":               func(c *Config, n *yaml.Node) error { return scalar(&c.Metrics, n, parseMetrics) },
	"log_level":             func(c *Config, n *yaml.Node) error { return scalar(&c.LogLevel, n, parseLevel) },
}

// Load reads the file at path. A missing file gives the defaults.
func Load(path string) (Config, error) {
	f, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return defaults(), nil
	}
	if err != nil {
		return Config{}, err
	}
	defer f.Close()
	raw, err := io.ReadAll(io.LimitReader(f, usertext.MaxSize+1))
	if err != nil {
		return Config{}, err
	}
	return parse(path, raw)
}

func parse(name string, raw []byte) (Config, error) {
	text, err := usertext.Decode(name, raw)
	if err != nil {
		return Config{}, err
	}
	pairs, err := topLevel(text)
	c := defaults()
	if err == nil {
		err = c.set(pairs)
	}
	if at := new(lineError); errors.As(err, &at) {
		return Config{}, fmt.Errorf("%s:%d: %w: %w", name, at.line, ErrInvalid, err)
	} else if err != nil {
		return Config{}, fmt.Errorf("%s: %w: %w", name, ErrInvalid, err)
	}
	return c, nil
}

// layout is where a no-break space, pasted from a web page, can only mean a space.
var layout = regexp.MustCompile(`(?m)^[ \x{a0}-]+|:\x{a0}+`)

// topLevel returns the file's keys and values in turn.
func topLevel(text string) (pairs []*yaml.Node, err error) {
	if before, _, fenced := strings.Cut("\n"+text, "\n```"); fenced {
		return nil, &lineError{strings.Count(before, "\n") + 1, "remove the ``` that was pasted with the settings"}
	}
	text = layout.ReplaceAllStringFunc(text, func(s string) string { return strings.ReplaceAll(s, "\u00a0", " ") })
	dec := yaml.NewDecoder(strings.NewReader(text))
	for {
		var doc yaml.Node
		if err := dec.Decode(&doc); errors.Is(err, io.EOF) {
			return pairs, nil
		} else if err != nil {
			return nil, err
		}
		for _, n := range doc.Content {
			if n.Kind != yaml.MappingNode && !isNull(n) {
				return nil, errorAt(n, "want lines of the form `key: value`, with a space after the colon")
			}
			pairs = append(pairs, n.Content...)
		}
	}
}

func (c *Config) set(pairs []*yaml.Node) error {
	seen := map[string]int{}
	for pair := range slices.Chunk(pairs, 2) {
		key, value := pair[0], pair[1]
		set, ok := keys[key.Value]
		if !ok {
			return errorAt(key, "unknown key %q; the keys are %s", key.Value, strings.Join(slices.Sorted(maps.Keys(keys)), ", "))
		}
		if line, twice := seen[key.Value]; twice {
			return errorAt(key, "%s is already set on line %d", key.Value, line)
		}
		seen[key.Value] = key.Line
		if isNull(value) {
			continue
		}
		if err := set(c, value); err != nil {
			return fmt.Errorf("%s: %w", key.Value, err)
		}
	}
	return nil
}

func isNull(n *yaml.Node) bool { return n.Kind == yaml.ScalarNode && n.Tag == "!!null" }

func scalar[T any](dst *T, n *yaml.Node, parse func(string) (T, error)) (err error) {
	if n.Kind != yaml.ScalarNode {
		return errorAt(n, "want a single value; quote it if it has brackets or ends in a colon")
	}
	if *dst, err = parse(strings.TrimSpace(n.Value)); err != nil {
		return errorAt(n, "%v", err)
	}
	return nil
}

// list also takes a single value, since people write one peer without a dash.
func list(dst *[]string, n *yaml.Node, parse func(string) (string, error)) error {
	items := []*yaml.Node{n}
	if n.Kind == yaml.SequenceNode {
		items = n.Content
	}
	*dst = make([]string, len(items))
	for i, item := range items {
		if err := scalar(&(*dst)[i], item, parse); err != nil {
			return err
		}
	}
	return nil
}

type lineError struct {
	line int
	text string
}

func (e *lineError) Error() string { return e.text }

func errorAt(n *yaml.Node, format string, args ...any) error {
	return &lineError{n.Line, fmt.Sprintf(format, args...)}
}
