//go:build soak

package rendezvous

import (
	"errors"
	"testing"
)

func TestSoakAnInterruptedUploadResumes(t *testing.T) {
	w := folderWorld(t)
	a := w.founder
	a.write("large", random(1, 200<<20))
	pulled := errors.New("the stick was pulled out")
	a.traffic.beforeWrite = func(string) error {
		if a.traffic.writes > 11 {
			return pulled
		}
		return nil
	}
	if _, err := a.trySync(); !errors.Is(err, pulled) {
		t.Fatal(err)
	}
	a.traffic.beforeWrite = nil
	a.restart()
	if s := a.sync(); s.Sent.Bytes > 80<<20 {
		t.Errorf("the second pass sent %d bytes", s.Sent.Bytes)
	}
	w.recovered().has(a.files())
}
