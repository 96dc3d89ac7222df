//go:build fixture

package reliability_test

import (
	"os"
	"path/filepath"
	"testing"

	"longdrawer/integration/lab"
)

// When the format changes, add its fixture with: go test -tags fixture -run WriteFixture ./integration/reliability
func TestWriteFixture(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		a, b := l.Pair()
		b.Write("from-b", "another author")
		a.Write(".longdrawerignore", "*.tmp~\n")
		a.Write("notes.txt", "first")
		a.Write("deleted", "in the trash")
		a.Write("folder/large", fixtureLarge)
		a.Run("wait")
		a.Write("notes.txt", "second")
		a.Remove("deleted")
		a.Rename("folder", "moved")
		a.Sh(`printf %s "$2" >blob; longdrawer blob add blob --retain forever; cd "$1"; ln -s notes.txt link
			chmod 640 notes.txt; setfattr -n user.star -v 5 notes.txt; touch -d @981158400 notes.txt`, a.Drawer, fixtureBlob)
		a.WaitFile("from-b", "another author")
		a.Run("wait")
		a.Unmount()
		a.Mount().Write("local.tmp~", "ignored") // only the journal has this one
		a.Kill()

		checkout, err := lab.Checkout()
		l.Must(err)
		a.Configure("history: forever\n")
		l.Log(a.Sh(`cd "$1"; rm -rf badger/BALLAST badger/DISCARD badger/*.vlog *.log mounts port peers.json client.pem \
			badger/*.mem badger/LOCK lock control.sock
			perl -0777 -pi -e 's/\0+\z//' badger/JOURNAL?; find . -type f -printf '%p %s\n'`, a.State))
		l.Must(os.CopyFS(filepath.Join(checkout, "integration/reliability/testdata/format2"), os.DirFS(a.State)))
	})
}
