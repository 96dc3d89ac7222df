package lab

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

// logTail is how many lines of each log are shown on failure.
const logTail = 60

var (
	crashed = regexp.MustCompile(`(?m)^(panic: |fatal error: |SIG(SEGV|BUS|ABRT))|http: panic serving`)
	dumped  = regexp.MustCompile(`(?m)^goroutine \d+ `)
)

func (l *Lab) logs() string {
	var all strings.Builder
	for _, m := range l.machines {
		for _, path := range m.logFiles() {
			text, _ := os.ReadFile(path)
			lines := slices.Collect(strings.Lines(string(text)))
			if !dumped.Match(text) && os.Getenv("LAB_LOGS") == "" {
				lines = lines[max(0, len(lines)-logTail):]
			}
			if len(lines) > 0 {
				fmt.Fprintf(&all, "--- %s: %s\n%s", m.Name, filepath.Base(path), strings.Join(lines, ""))
			}
		}
	}
	return all.String()
}

// Logs returns all that the machine's daemons have logged.
func (m *Machine) Logs() string {
	var all strings.Builder
	for _, path := range m.logFiles() {
		text, _ := os.ReadFile(path)
		all.Write(text)
	}
	return all.String()
}

func (m *Machine) logFiles() []string {
	paths, _ := fs.Glob(os.DirFS(m.State), "*.log")
	for i, name := range paths {
		paths[i] = filepath.Join(m.State, name)
	}
	return paths
}
