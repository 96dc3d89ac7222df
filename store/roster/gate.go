package roster

import (
	"errors"
	"fmt"
	"path"
	"regexp"
	"strings"

	"longdrawer/store/id"
)

// Scope is the content that a gate guards.
type Scope string

// The scopes.
const (
	Drawer Scope = "drawer"
	Blobs  Scope = "blobs"
)

const maxPatterns = 1024

var (
	// ErrPattern reports a gate pattern that cannot match any name.
	ErrPattern = errors.New("bad pattern")

	globPattern = regexp.MustCompile(`^[A-Za-z0-9*?\[][A-Za-z0-9._*?\[\]^-]{0,127}$`)
)

// Gate limits a scope to some machines.
type Gate struct {
	Scope    Scope    `json:"scope"`
	Serial   uint32   `json:"serial"`   // one more than the gate that it replaces
	Patterns []string `json:"patterns"` // globs; a leading "-" shuts out
}

// CheckPatterns reports whether patterns make a gate.
func CheckPatterns(patterns []string) error {
	if len(patterns) > maxPatterns {
		return fmt.Errorf("%w: %d patterns, and the limit is %d", ErrPattern, len(patterns), maxPatterns)
	}
	for _, pattern := range patterns {
		glob := strings.TrimPrefix(pattern, "-")
		if _, err := path.Match(glob, ""); err != nil || !globPattern.MatchString(glob) {
			return fmt.Errorf("%w %.60q: write one machine name or glob per argument, such as 'web-*' or -rasp1", ErrPattern, pattern)
		}
	}
	return nil
}

// Matches reports whether a glob fits a machine's name, with or without its suffix, in either case.
func Matches(glob, name string) bool {
	glob, name = strings.ToLower(glob), strings.ToLower(name)
	whole, _ := path.Match(glob, name) // a malformed glob matches nothing
	base, _ := path.Match(glob, BaseName(name))
	return whole || base
}

// Admits applies the first pattern that matches. No match shuts out, but a gate with no patterns is open.
func (g Gate) Admits(name string) bool {
	for _, pattern := range g.Patterns {
		if glob, out := strings.CutPrefix(pattern, "-"); Matches(glob, name) {
			return !out
		}
	}
	return len(g.Patterns) == 0
}

// Gate is the gate in force for a scope.
func (v *View) Gate(scope Scope) Gate {
	if g, ok := v.gates[scope]; ok {
		return g
	}
	return Gate{Scope: scope}
}

// Allows reports whether m is a member that may announce, serve and fetch the scope's content.
func (v *View) Allows(scope Scope, m id.Machine) bool {
	return v.IsMember(m) && v.gates[scope].Admits(v.admitted[m].Name)
}

// Shares reports whether the scope's content may pass between two machines.
func (v *View) Shares(scope Scope, a, b id.Machine) bool {
	return v.Allows(scope, a) && v.Allows(scope, b)
}
