package history

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"
)

const maxTimeText = 64

// ErrTime reports text that is not a time.
var ErrTime = errors.New(`not a time; write it like 2h, "3 days ago", yesterday, "yesterday 14:00" or "2026-12-01 14:00"`)

var (
	agoPart = regexp.MustCompile(`^(\d{1,9}(?:\.\d+)?) ?([a-z]+) ?`)
	units   = map[string]time.Duration{
		"s": time.Second, "sec": time.Second, "second": time.Second,
		"m": time.Minute, "min": time.Minute, "minute": time.Minute,
		"h": time.Hour, "hr": time.Hour, "hour": time.Hour,
		"d": 24 * time.Hour, "day": 24 * time.Hour,
		"w": 7 * 24 * time.Hour, "week": 7 * 24 * time.Hour,
	}
	// A time given to the second means the end of that second, so that a time copied from the log includes its change.
	layouts = []struct {
		layout string
		add    time.Duration
	}{
		{"2006-01-02", 0},
		{"2006-01-02 15:04", 0},
		{"2006-01-02 15:04Z07:00", 0},
		{"2006-01-02 15:04:05", time.Second - 1},
		{"2006-01-02 15:04:05Z07:00", time.Second - 1},
		{"2006-01-02 15:04:05 Z0700", time.Second - 1},
	}
)

// ParseTime reads a moment as people type it, in now's time zone unless it names one.
func ParseTime(text string, now time.Time) (time.Time, error) {
	if len(text) > maxTimeText {
		return time.Time{}, fmt.Errorf("%d characters are %w", len(text), ErrTime)
	}
	words := strings.Join(strings.Fields(strings.ToLower(text)), " ")
	switch words {
	case "now":
		return now, nil
	case "yesterday":
		return now.AddDate(0, 0, -1), nil
	}
	if ago, ok := parseAgo(strings.TrimSuffix(words, " ago")); ok {
		return now.Add(-ago), nil
	}
	if t, ok := parseDate(withDate(words, now), now.Location()); ok {
		return t, nil
	}
	return time.Time{}, fmt.Errorf("%q is %w", text, ErrTime)
}

// parseAgo reads 2h, 1h30m or 3 days.
func parseAgo(text string) (time.Duration, bool) {
	const century = float64(100 * 365 * 24 * time.Hour)
	var total float64
	for ok := text != ""; ok; {
		part := agoPart.FindStringSubmatch(text)
		if part == nil {
			break
		}
		unit, known := units[part[2]]
		if !known && len(part[2]) > len("ms") {
			unit, known = units[strings.TrimSuffix(part[2], "s")]
		}
		count, err := strconv.ParseFloat(part[1], 64)
		total += count * float64(unit)
		ok = known && err == nil && total < century
		if text = text[len(part[0]):]; ok && text == "" {
			return time.Duration(total), true
		}
	}
	return 0, false
}

// withDate spells out the day in "yesterday 14:00", "today" and "14:00".
func withDate(words string, now time.Time) string {
	if rest, ok := strings.CutPrefix(words, "yesterday"); ok {
		return now.AddDate(0, 0, -1).Format(time.DateOnly) + rest
	}
	if rest, ok := strings.CutPrefix(words, "today"); ok {
		return now.Format(time.DateOnly) + rest
	}
	if hour, _, ok := strings.Cut(words, ":"); ok && len(hour) <= 2 {
		return now.Format(time.DateOnly) + " " + words
	}
	return words
}

func parseDate(text string, zone *time.Location) (time.Time, bool) {
	text = strings.ToUpper(strings.Replace(text, "t", " ", 1))
	for _, l := range layouts {
		t, err := time.ParseInLocation(l.layout, text, zone)
		if err != nil || t.Year() < 1970 {
			continue
		}
		if !strings.ContainsAny(text, ".,") {
			t = t.Add(l.add)
		}
		return t, true
	}
	return time.Time{}, false
}
