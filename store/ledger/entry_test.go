package ledger

import (
	"encoding/json"
	"reflect"
	"testing"
)

func FuzzCanonicalLinesReadAsJSONDoes(f *testing.F) {
	const plain = `{"c":1,"w":-2,"k":"put","b":{"a":[1,2],"s":",\"k\":"}}`
	if _, ok := parseCanonical([]byte(plain)); !ok {
		f.Errorf("%s is declined", plain)
	}
	for _, seed := range []string{
		plain, `{"c":1,"w":2,"k":"put","b":{},"c":7}`, `{"c":1,"w":2,"k":"put","b":{},"later":{}}`, `{"c":01,"w":2,"k":"a","b":1}`,
		`{"c":1,"w":2,"k":"put","b": null }`, `{"c":1,"w":2,"k":"p\u0075t","b":null}`, `{"c":1,"w":2,"k":"put","b":}`, `{"c":1,"w":2,"k":"a","b":null}`,
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, line []byte) {
		var want event
		if got, ok := parseCanonical(line); ok && (json.Unmarshal(line, &want) != nil || !reflect.DeepEqual(got, want)) {
			t.Errorf("%s reads as %+v, want %+v", line, got, want)
		}
	})
}
