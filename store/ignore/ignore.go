// Package ignore decides which names stay on one machine.
package ignore

import (
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/go-git/go-git/v5/plumbing/format/gitignore"

	"longdrawer/store/usertext"
)

// FileName is the file of patterns, at the root of the drawer.
const FileName = ".longdrawerignore"

const (
	// MaxSize bounds the file, and maxPatterns the work that each new name costs.
	MaxSize     = 256 << 10
	maxPatterns = 5000
)

// defaults are editors' swap, lock, backup and temporary files, the desktop's trash, and the files of SQLite
// that mean nothing beside another machine's copy of a database.
const defaults = `.*.sw[a-px]
*~
.#*
\#*#
.~lock.*#
lu?????*.tmp
.goutputstream-*
.*.kate-swp
.Trash-*
*.db-journal
*.db-shm
*.sqlite*-journal
*.sqlite*-shm
`

// Rules is a list of patterns, of which the last to match decides.
type Rules struct {
	patterns []gitignore.Pattern
	anchored bool
}

// Parse reads a file of patterns, which come after the defaults. An error names the line.
func Parse(raw []byte) (Rules, error) {
	if len(raw) > MaxSize {
		return Rules{}, fmt.Errorf("%s: larger than %d KiB", FileName, MaxSize>>10)
	}
	text, err := usertext.Decode(FileName, raw)
	if err != nil {
		return Rules{}, err
	}
	var r Rules
	if err := r.add(defaults); err != nil {
		return Rules{}, err
	}
	err = r.add(text)
	return r, err
}

func (r *Rules) add(text string) error {
	for i, line := range strings.Split(text, "\n") {
		if strings.TrimSpace(line) == "" || line[0] == '#' {
			continue
		}
		line = strings.ReplaceAll(line, "[!", "[^") // git takes both, the matcher only one
		if _, err := path.Match(line, ""); err != nil {
			return fmt.Errorf("%s:%d: %q has an unclosed [ or ends in a backslash", FileName, i+1, line)
		}
		if len(r.patterns) == maxPatterns {
			return fmt.Errorf("%s:%d: more than %d patterns", FileName, i+1, maxPatterns)
		}
		p := gitignore.ParsePattern(line, nil)
		if strings.Contains(strings.TrimRight(line, "/ "), "/") {
			r.anchored = true
		} else {
			p = lastOnly{p, literal(line)}
		}
		r.patterns = append(r.patterns, p)
	}
	return nil
}

// Match says whether the last element of a path is ignored in its own right. As in git, everything in an ignored
// directory is ignored whatever its name: that is the caller's to check.
func (r Rules) Match(elems []string, isDir bool) bool {
	if len(elems) == 1 && elems[0] == FileName {
		return false
	}
	for _, p := range slices.Backward(r.patterns) {
		if result := p.Match(elems, isDir); result != gitignore.NoMatch {
			return result == gitignore.Exclude
		}
	}
	return false
}

// lastOnly keeps a pattern with no slash from matching a parent, which would let "!src" bring back all that is in src.
type lastOnly struct {
	gitignore.Pattern
	needs string // in any name that matches: most names are ruled out by this alone
}

// literal returns the longest plain stretch of a pattern, short of any bracket or escape.
func literal(line string) (longest string) {
	line = strings.TrimRight(strings.TrimPrefix(line, "!"), "/ ")
	if i := strings.IndexAny(line, `[\`); i >= 0 {
		line = line[:i]
	}
	for part := range strings.FieldsFuncSeq(line, func(r rune) bool { return r == '*' || r == '?' }) {
		if len(part) > len(longest) {
			longest = part
		}
	}
	return longest
}

func (p lastOnly) Match(elems []string, isDir bool) gitignore.MatchResult {
	if !strings.Contains(elems[len(elems)-1], p.needs) {
		return gitignore.NoMatch
	}
	return p.Pattern.Match(elems[len(elems)-1:], isDir)
}

// Anchored says whether any pattern depends on where a name is.
func (r Rules) Anchored() bool { return r.anchored }
