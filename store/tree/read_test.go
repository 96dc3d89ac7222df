package tree_test

import (
	"fmt"
	"reflect"
	"testing"
	"time"

	"longdrawer/store/kv"
)

func TestListingFromTheDatabaseEqualsTheCachedOne(t *testing.T) {
	m := newFleet(t, 1)[0]
	m.mkdir("a")
	m.mkdir("b")
	for i := range 700 {
		m.write(fmt.Sprintf("%c/%d", "aab"[i%3], i), fmt.Sprint("text ", i))
	}
	m.remove("a/300")
	want := m.nodes()
	if m.start(); !reflect.DeepEqual(m.nodes(), want) {
		t.Errorf("after a restart:%v\nwant%v", m.listing(), listingOf(want))
	}
}

// A new directory's names are looked up in the cache alone, until that has dropped one.
func TestNamesOfANewDirectoryOutlastTheCache(t *testing.T) {
	m := newFleet(t, 1)[0]
	m.mkdir("new")
	m.write("new/file", "first")
	m.mkdir("crowd")
	for i := range 17_000 {
		m.write(fmt.Sprint("crowd/", i), "")
	}
	m.remove("new/file")
	m.pass(time.Minute)
	if m.start(); len(m.list(m.node("new").Ino)) != 0 {
		t.Error("the file is still listed")
	}
	if paths, err := m.Audit(kv.Memory()); len(paths) > 0 || err != nil {
		t.Errorf("the tree differs from its ledger at %q: %v", paths, err)
	}
}

func TestTrailGoesAsFindDoesFromAnyFile(t *testing.T) {
	m := newFleet(t, 1)[0]
	for _, dir := range []string{"b", "b/c", "b/c/empty", "d", "d/e"} {
		m.mkdir(dir)
	}
	files := []string{"a", "b/a", "b/b", "b/c/a", "b/c/z", "b/d", "c", "d/e/a", "e"}
	for _, path := range files {
		m.write(path, path)
	}
	for i, start := range files {
		for limit := 1; limit < 5; limit++ {
			trail, got := m.TrailAfter(m.node(start).Ino), []string{}
			for range 3 * len(files) { // a call may give nothing before the end
				for _, node := range trail.Next(limit) {
					path, err := m.Path(node.Ino)
					m.must(err)
					got = append(got, path)
				}
			}
			if !reflect.DeepEqual(got, files[i+1:]) {
				t.Errorf("after %s, %d at a time: %q", start, limit, got)
			}
		}
	}
}
