package tree_test

import (
	"fmt"
	"reflect"
	"testing"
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
