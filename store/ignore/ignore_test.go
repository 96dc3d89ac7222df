package ignore

import (
	"strings"
	"testing"
)

func TestMatch(t *testing.T) {
	const rules = "\ufeff# comment\r\n*.o\r\n!keep.o\r\n/top\r\ncache/\r\ndoc/**/draft\r\n[!a]x\r\n!src\r\n!wanted~\r\n.longdrawer*\r\n"
	r, err := Parse([]byte(rules))
	if err != nil {
		t.Fatal(err)
	}
	for path, want := range map[string]bool{
		"a.o": true, "d/a.o": true, "keep.o": false, "src/a.o": true, "top": true, "d/top": false,
		"d/cache/": true, "d/cache": false, "doc/a/b/draft": true, "doc/draft": true, "draft": false, "bx": true, "ax": false,
		".f.txt.swp": true, "f.swf": false, "f~": true, "wanted~": false, ".#f": true, "#f#": true, ".Trash-1000/": true,
		".~lock.a.odt#": true, ".goutputstream-X1Y2Z3": true, "# comment": false, "4913": false, FileName: false,
	} {
		if got := r.Match(strings.Split(strings.TrimSuffix(path, "/"), "/"), strings.HasSuffix(path, "/")); got != want {
			t.Errorf("%s: ignored is %v", path, got)
		}
	}
}

func TestBadFilesNameTheCause(t *testing.T) {
	for text, want := range map[string]string{
		"a\n[b\n":                      ".longdrawerignore:2:",
		strings.Repeat("a\n", 6000):    "more than 5000 patterns",
		strings.Repeat("a", MaxSize+1): "larger than 256 KiB",
	} {
		if _, err := Parse([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte("*.o\n!/a/**/b/\n"), "a/b")
	f.Add([]byte("!\n/\n**\n\\"), "x")
	f.Fuzz(func(t *testing.T, text []byte, path string) {
		if r, err := Parse(text); err == nil {
			if r.Match(strings.Split(path, "/"), false); r.Match([]string{FileName}, false) {
				t.Fatal("the ignore file ignores itself")
			}
		}
	})
}
