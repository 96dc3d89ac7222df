package seed

import (
	"context"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"longdrawer/store/catalog"
	"longdrawer/store/id"
)

const sample = "name: app.tar\ntargets: [\"web-*\", arch=arm64]\nretain: 12h\ndurable: yes\n"

func TestManifestForms(t *testing.T) {
	full := Manifest{"app.tar", []string{"web-*", "arch=arm64"}, 12 * time.Hour, true}
	defaults := Manifest{Name: "file", Retain: catalog.DefaultRetention}
	utf16 := []byte{0xff, 0xfe}
	for _, c := range []byte(sample) {
		utf16 = append(utf16, c, 0)
	}
	for text, want := range map[string]Manifest{
		sample: full, "\ufeff" + strings.ReplaceAll(sample, "\n", "\r\n"): full, string(utf16): full, "---\n" + sample + "---\n": full,
		"": defaults, "# nothing\n": defaults, "targets:\n": defaults,
		"Name: 1.10\ntargets: web-1": {"1.10", []string{"web-1"}, catalog.DefaultRetention, false},
	} {
		if got, err := parseManifest("file.swarm", []byte(text), time.ParseDuration); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%q: got %+v, %v", text, got, err)
		}
	}
}

func TestManifestErrorsNameTheLineAndCause(t *testing.T) {
	for text, want := range map[string]string{
		"name: a\ntarget: web":   "file.swarm:2: target: unknown key",
		"name: a\nname: b":       "file.swarm:2: name: given twice",
		"name: ../x":             "file.swarm:1: name: invalid blob name",
		"\nretain: soon":         "file.swarm:2: retain:",
		"targets: a, b":          "one glob for each target",
		"targets: [[a]]":         "want a list of globs",
		"targets: *":             "quote a target that begins with *",
		"\nname:\u00a0a":         "line 2: a no-break space",
		"durable: maybe":         "neither true nor false",
		"just words":             "line 1: want lines such as",
		"name: a\n---\nname: b":  "more than one YAML document",
		"name: [a, b]\nretain: ": "want a single value",
	} {
		if _, err := parseManifest("file.swarm", []byte(text), time.ParseDuration); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func FuzzManifest(f *testing.F) {
	f.Add([]byte(sample))
	f.Add([]byte("a: &a [*a]\ntargets: *a\n---\n"))
	f.Fuzz(func(t *testing.T, raw []byte) {
		if m, err := parseManifest("file.swarm", raw, time.ParseDuration); err == nil {
			must(t, catalog.Offer{Name: m.Name, Targets: m.Targets}.Check())
		}
	})
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// testFolder records what is added, and calls during at the start of each import.
func testFolder(t *testing.T, added *[]string, during func(path string)) (f *Folder, path string) {
	path = filepath.Join(t.TempDir(), "app")
	must(t, os.WriteFile(path+suffix, nil, 0o600))
	add := func(_ context.Context, r io.Reader, _ fs.FileInfo, _ Manifest) (id.Hash, error) {
		during(path)
		data, err := io.ReadAll(r)
		if err == nil {
			*added = append(*added, string(data))
		}
		return id.Sum(data), err
	}
	return New(Options{Dir: filepath.Dir(path), Add: add, ParseRetain: time.ParseDuration, Log: slog.New(slog.DiscardHandler)}), path
}

func lookAWhile(t *testing.T, f *Folder) {
	for range 4 {
		f.look(t.Context())
	}
}

func TestTakesAFileOnceAndOnlyWhenFinished(t *testing.T) {
	var added []string
	f, path := testFolder(t, &added, func(string) {})
	if lookAWhile(t, f); len(f.Problems()) != 1 {
		t.Errorf("a manifest without its file: %v", f.Problems())
	}
	writer, err := os.Create(path)
	must(t, err)
	_, err = writer.WriteString("first half, ")
	must(t, err)
	if lookAWhile(t, f); len(added)+len(f.Problems()) > 0 {
		t.Fatalf("while the copy stalled: added %q, problems %v", added, f.Problems())
	}
	_, err = writer.WriteString("second half")
	must(t, err)
	must(t, writer.Close())
	if lookAWhile(t, f); !reflect.DeepEqual(added, []string{"first half, second half"}) {
		t.Fatalf("added %q", added)
	}
	_, err = os.Stat(filepath.Join(f.o.Dir, doneDir, id.Sum([]byte(added[0])).Short(), "app"))
	must(t, err)
}

func TestAFileChangedWhileReadIsTakenAgain(t *testing.T) {
	var added []string
	imports := 0
	f, path := testFolder(t, &added, func(path string) {
		if imports++; imports == 1 {
			must(t, os.WriteFile(path, []byte("newer"), 0o600))
		}
	})
	must(t, os.WriteFile(path, []byte("old"), 0o600))
	if lookAWhile(t, f); imports != 2 || !reflect.DeepEqual(added, []string{"newer"}) {
		t.Errorf("%d imports added %q", imports, added)
	}
}
