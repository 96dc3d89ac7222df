package roster

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
)

// MaxName is the longest machine name, in bytes, with its suffix.
const MaxName = 48

var (
	// ErrName reports text that cannot be a machine's name.
	ErrName = errors.New("bad machine name")
	// ErrUnknown reports a name that fits no machine.
	ErrUnknown = errors.New("no such machine")
	// ErrAmbiguous reports a name that fits several machines.
	ErrAmbiguous = errors.New("more than one machine fits")

	// Names end up in file names, patterns, headers and terminals, so they are plain.
	namePattern = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]*$`)
)

// CheckName reports whether name can be a machine's name.
func CheckName(name string) error {
	if len(name) > MaxName || !namePattern.MatchString(name) {
		return fmt.Errorf("%w %.60q: start with a letter or digit, use only those and . _ -, and keep it short", ErrName, name)
	}
	return nil
}

// BaseName is a name without its random suffix: "thinkpad" for "thinkpad-x9k2".
func BaseName(name string) string {
	if i := strings.LastIndexByte(name, '-'); i > 0 {
		return name[:i]
	}
	return name
}

// Find resolves what a person typed: a whole name, a name without its suffix, or 8 or more digits of an id.
// It looks among members first, and then among the expelled.
func (v *View) Find(text string) (Member, error) {
	tests := []func(Member) bool{
		func(m Member) bool { return strings.EqualFold(m.Name, text) },
		func(m Member) bool { return strings.EqualFold(BaseName(m.Name), text) },
		func(m Member) bool {
			return len(text) >= 8 && strings.HasPrefix(m.Machine.String(), strings.ToLower(text))
		},
	}
	for _, among := range [][]Member{v.members, v.expelled} {
		for _, fits := range tests {
			if m, err := only(among, fits); !errors.Is(err, ErrUnknown) {
				return m, err
			}
		}
	}
	return Member{}, fmt.Errorf("%w: %q", ErrUnknown, text)
}

func only(among []Member, fits func(Member) bool) (found Member, err error) {
	var names []string
	for _, m := range among {
		if fits(m) {
			found = m
			names = append(names, fmt.Sprintf("%s (%s)", m.Name, m.Machine.Short()))
		}
	}
	switch len(names) {
	case 0:
		return Member{}, ErrUnknown
	case 1:
		return found, nil
	}
	return Member{}, fmt.Errorf("%w: %s", ErrAmbiguous, strings.Join(names, ", "))
}
