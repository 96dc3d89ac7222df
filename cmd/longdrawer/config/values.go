package config

import (
	"fmt"
	"log/slog"
	"math"
	"net"
	"net/netip"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"longdrawer/sync/peer"
)

const (
	day         = 24 * time.Hour
	metricsPort = "9531"
)

// Forever is the duration that "forever" stands for.
const Forever = time.Duration(math.MaxInt64)

// Space is an amount of disk: bytes, a share of the disk, or the smaller of the two.
type Space struct {
	bytes   int64
	percent float64
}

// Of returns the amount in bytes on a disk of the given size.
func (s Space) Of(disk int64) int64 {
	if s.percent == 0 {
		return s.bytes
	}
	share := int64(float64(disk) * s.percent / 100)
	if s.bytes == 0 {
		return share
	}
	return min(share, s.bytes)
}

func parseSpace(s string) (Space, error) {
	if number, ok := strings.CutSuffix(s, "%"); ok {
		if p, err := strconv.ParseFloat(strings.TrimSpace(number), 64); err == nil && p >= 0 && p <= 100 {
			return Space{percent: p}, nil
		}
	}
	// A comma is a decimal point to some and a separator to others; a small bare number has lost its unit.
	n, err := humanize.ParseBytes(s)
	bare := strings.Trim(s, "0123456789.") == ""
	if err != nil || n > math.MaxInt64 || strings.Contains(s, ",") || (bare && n > 0 && n < 1<<16) {
		return Space{}, fmt.Errorf("%q is not a size such as 500MB, 1.5GiB or 10%%", s)
	}
	return Space{bytes: int64(n)}, nil
}

var (
	durationTerm  = regexp.MustCompile(`^(\d+(?:\.\d+)?)\s*([a-z]+)\s*`)
	durationUnits = map[string]time.Duration{
		"ms": time.Millisecond,
		"s":  time.Second, "sec": time.Second, "second": time.Second, "seconds": time.Second,
		"m": time.Minute, "min": time.Minute, "minute": time.Minute, "minutes": time.Minute,
		"h": time.Hour, "hour": time.Hour, "hours": time.Hour,
		"d": day, "day": day, "days": day,
		"w": 7 * day, "week": 7 * day, "weeks": 7 * day,
		"month": 30 * day, "months": 30 * day,
		"y": 365 * day, "year": 365 * day, "years": 365 * day,
	}
)

// ParseDuration reads a length of time as people write it: 90s, 1h30m, 30d, "2 weeks", 0 or forever.
func ParseDuration(s string) (time.Duration, error) {
	bad := fmt.Errorf("%q is not a length of time such as 90s, 12h, 30d or forever", s)
	rest := strings.TrimSpace(s)
	if strings.HasSuffix(rest, "M") { // minutes or months?
		return 0, bad
	}
	switch rest = strings.ToLower(rest); rest {
	case "":
		return 0, bad
	case "0":
		return 0, nil
	case "forever":
		return Forever, nil
	}
	var total float64
	for rest != "" {
		term := durationTerm.FindStringSubmatch(rest)
		if term == nil || durationUnits[term[2]] == 0 {
			return 0, bad
		}
		count, _ := strconv.ParseFloat(term[1], 64) // digits only; too many give +Inf
		total += count * float64(durationUnits[term[2]])
		rest = rest[len(term[0]):]
	}
	if total >= float64(Forever) {
		return Forever, nil
	}
	return time.Duration(total), nil
}

func parsePercent(s string) (int, error) {
	n, err := strconv.Atoi(strings.TrimSpace(strings.TrimSuffix(s, "%")))
	if err != nil || n < 1 || n > 100 {
		return 0, fmt.Errorf("%q is not a whole number from 1 to 100", s)
	}
	return n, nil
}

func parseSwitch(s string) (bool, error) {
	switch strings.ToLower(s) {
	case "true", "yes", "on":
		return true, nil
	case "false", "no", "off":
		return false, nil
	}
	return false, fmt.Errorf("%q is neither true nor false", s)
}

func parseLevel(s string) (level slog.Level, err error) {
	if level.UnmarshalText([]byte(s)) != nil {
		return 0, fmt.Errorf("%q is not one of debug, info, warn and error", s)
	}
	return level, nil
}

func parseTarget(s string) (string, error) {
	if filepath.IsAbs(s) || strings.HasPrefix(s, "s3://") || strings.HasPrefix(s, "https://") {
		return s, nil
	}
	return "", fmt.Errorf("%q is not a full path from /, s3://bucket/prefix or https://host", s)
}

var hostName = regexp.MustCompile(`^[\w-]+(\.[\w-]+)*\.?$`)

func parsePeer(s string) (string, error) {
	host, port, ok := splitAddress(s, peerPort)
	if !ok || port == "0" || (!isIP(host) && !hostName.MatchString(host)) {
		return "", fmt.Errorf("%q is not one host with an optional port, such as nas.example or 10.0.0.7:1531", s)
	}
	return net.JoinHostPort(host, port), nil
}

var peerPort = strconv.Itoa(peer.DefaultPort)

func parseListen(s string) (string, error) { return parseLocal(s, "", peerPort) }

func parseMetrics(s string) (string, error) {
	on, err := parseSwitch(s)
	switch {
	case err != nil:
		return parseLocal(s, "127.0.0.1", metricsPort)
	case on:
		return net.JoinHostPort("127.0.0.1", metricsPort), nil
	}
	return "", nil
}

// parseLocal reads an address to listen on, of which either half may be left out.
func parseLocal(s, defaultHost, defaultPort string) (string, error) {
	if _, err := strconv.Atoi(s); err == nil {
		s = ":" + s
	}
	host, port, ok := splitAddress(s, defaultPort)
	switch host {
	case "":
		host = defaultHost
	case "localhost":
		host = "127.0.0.1"
	}
	if !ok || (host != "" && !isIP(host)) {
		return "", fmt.Errorf("%q is not an IP address, a port or both, such as 127.0.0.1:%s", s, defaultPort)
	}
	return net.JoinHostPort(host, port), nil
}

func splitAddress(s, defaultPort string) (host, port string, ok bool) {
	host, port, err := net.SplitHostPort(s)
	if err != nil {
		return strings.TrimSuffix(strings.TrimPrefix(s, "["), "]"), defaultPort, s != ""
	}
	_, err = strconv.ParseUint(port, 10, 16)
	return host, port, err == nil
}

func isIP(s string) bool {
	_, err := netip.ParseAddr(s)
	return err == nil
}
