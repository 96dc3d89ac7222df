package reliability_test

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"

	"longdrawer/integration/lab"
)

// warning returns the text of the machine's warnings of a kind, or "".
func warning(m *lab.Machine, kind string) string {
	var texts []string
	for _, w := range m.Status().Warnings {
		if w.Kind == kind {
			texts = append(texts, w.Text)
		}
	}
	return strings.Join(texts, "\n")
}

// spoil flips one bit of a machine's packs, where they hold these bytes.
func spoil(l *lab.Lab, m *lab.Machine, stored []byte) {
	l.Helper()
	packs, err := filepath.Glob(filepath.Join(m.State, "packs", "*.pack"))
	l.Must(err)
	found := false
	for _, pack := range packs {
		raw, err := os.ReadFile(pack)
		l.Must(err)
		if at := bytes.LastIndex(raw, stored); at >= 0 {
			f, err := os.OpenFile(pack, os.O_WRONLY, 0)
			l.Must(err)
			_, err = f.WriteAt([]byte{stored[0] ^ 1}, int64(at))
			l.Must(err)
			l.Must(f.Close())
			found = true
		}
	}
	if !found {
		l.Fatalf("the packs of %s do not hold those bytes", m.Name)
	}
}
