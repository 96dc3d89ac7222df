package reliability_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"longdrawer/integration/lab"
)

// The contents of the fixtures' large file and blob.
var (
	fixtureLarge = string(lab.RandomBytes(1, 40<<10)) + strings.Repeat("compressible ", 200_000)
	fixtureBlob  = "a small blob\n"
)

// Each folder in testdata is a state folder as an earlier version left it. Never change one: add another.
func TestEveryEarlierFormatOpens(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		checkout, err := lab.Checkout()
		l.Must(err)
		fixtures, err := filepath.Glob(filepath.Join(checkout, "integration/reliability/testdata/format*"))
		if l.Must(err); len(fixtures) == 0 {
			l.Fatal("no fixtures")
		}
		for _, fixture := range fixtures {
			m := l.Machine(filepath.Base(fixture))
			l.Must(os.CopyFS(m.State, os.DirFS(fixture)))
			m.Sh(`chmod -R go= "$1"`, m.State)
			verifyFixture(l, m.Mount())

			newcomer := l.Machine(m.Name + "-peer").Mount().Join(m)
			m.Remove("local.tmp~")
			m.Write("notes.txt", "third")
			l.Converge(m, newcomer)
		}
	})
}

func verifyFixture(l *lab.Lab, m *lab.Machine) {
	m.Run("check")
	m.Run("gc")
	m.Run("restore", "deleted")
	for name, want := range map[string]string{
		"notes.txt": "second", "moved/large": fixtureLarge, "link": "second", "deleted": "in the trash",
		"from-b": "another author", "local.tmp~": "ignored",
	} {
		if m.Read(name) != want {
			l.Errorf("%s has changed", name)
		}
	}
	const want = "640 981158400 5"
	if got := m.Sh(`echo $(stat -c '%a %Y' "$1") $(getfattr --absolute-names --only-values -n user.star "$1")`, m.Path("notes.txt")); got != want {
		l.Errorf("the mode, time and attribute are %q, want %q", got, want)
	}
	if blob, err := os.ReadFile(filepath.Join(m.Blobs, "by-name", "blob")); err != nil || string(blob) != fixtureBlob {
		l.Errorf("the blob reads as %q: %v", blob, err)
	}
	m.Run("check", "--repair")
}
