package medium

import (
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/johannesboyne/gofakes3"
	"github.com/johannesboyne/gofakes3/backend/s3mem"
)

// serve starts an S3 service on loopback. meddle may answer a request in its place.
func serve(t *testing.T, meddle func(http.ResponseWriter, *http.Request) bool) (*Bucket, *s3mem.Backend) {
	backend := s3mem.New()
	must(t, backend.CreateBucket("bucket"))
	s3 := gofakes3.New(backend).Server()
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if meddle == nil || !meddle(w, r) {
			s3.ServeHTTP(w, r)
		}
	}))
	t.Cleanup(server.Close)
	b, err := OpenBucket(Account{Endpoint: server.URL, Region: "us-east-1", AccessKey: "id", SecretKey: "secret"}, "bucket", "")
	must(t, err)
	t.Cleanup(b.Close)
	return b, backend
}

func TestBothKindsKeepTheContract(t *testing.T) {
	bucket, _ := serve(t, nil)
	for name, m := range map[string]Medium{"folder": Folder(t.TempDir()), "bucket": bucket} {
		t.Run(name, func(t *testing.T) {
			ctx := t.Context()
			must(t, m.Write(ctx, "d/object", []byte("0123456789")))
			if got, err := m.Read(ctx, "d/object", 2, 3); err != nil || string(got) != "234" {
				t.Errorf("read %q, %v", got, err)
			}
			for dir, want := range map[string]string{".": "d true;", "d": "object false;", "absent": ""} {
				entries, err := m.List(ctx, dir)
				got := ""
				for _, e := range entries {
					got += fmt.Sprint(e.Name, " ", e.Dir, ";")
				}
				if err != nil || got != want {
					t.Errorf("%s lists as %q, %v", dir, got, err)
				}
			}
			incomplete := func(off, n int64) {
				t.Helper()
				if _, err := m.Read(ctx, "d/object", off, n); !errors.Is(err, ErrIncomplete) {
					t.Errorf("%d bytes from %d: %v", n, off, err)
				}
			}
			incomplete(8, 3)
			incomplete(20, 1)
			must(t, m.Remove(ctx, "d/object"))
			must(t, m.Remove(ctx, "d/object"))
			incomplete(0, 1)
		})
	}
}

func TestAFolderIsNotLeftByALinkOrBlockedByAPipe(t *testing.T) {
	dir, outside := t.TempDir(), t.TempDir()
	must(t, os.Symlink(outside, filepath.Join(dir, "link")))
	must(t, syscall.Mkfifo(filepath.Join(dir, "pipe"), 0o600))
	if err := Folder(dir).Write(t.Context(), "link/object", []byte("x")); err == nil {
		t.Error("wrote through the link")
	}
	if _, err := Folder(dir).Read(t.Context(), "pipe", 0, 1); !errors.Is(err, ErrIncomplete) {
		t.Errorf("the pipe: %v", err)
	}
	if entries, err := Folder(dir).List(t.Context(), "."); err != nil || entries != nil {
		t.Errorf("lists as %v, %v", entries, err)
	}
}

func TestAListingOfSeveralPages(t *testing.T) {
	var pages atomic.Int32
	b, backend := serve(t, func(http.ResponseWriter, *http.Request) bool { pages.Add(1); return false })
	for i := range 2100 {
		_, err := backend.PutObject("bucket", fmt.Sprint("d/", i), nil, strings.NewReader("x"), 1, nil)
		must(t, err)
	}
	if entries, err := b.List(t.Context(), "d"); err != nil || len(entries) != 2100 || pages.Load() < 3 {
		t.Fatalf("%d entries in %d pages, %v", len(entries), pages.Load(), err)
	}
}

func TestEveryOtherRequestFails(t *testing.T) {
	var requests atomic.Int32
	b, _ := serve(t, func(w http.ResponseWriter, r *http.Request) bool {
		switch {
		case requests.Add(1)%2 == 0:
			return false
		case r.Header.Get("Range") != "": // a reply that breaks off
			w.Header().Set("Content-Length", "5")
			w.Header().Set("Last-Modified", "Mon, 02 Jan 2006 15:04:05 GMT")
			w.WriteHeader(http.StatusPartialContent)
			fmt.Fprint(w, "he")
		default:
			w.WriteHeader(http.StatusServiceUnavailable)
		}
		return true
	})
	must(t, b.Write(t.Context(), "d/object", []byte("hello")))
	if entries, err := b.List(t.Context(), "d"); err != nil || len(entries) != 1 {
		t.Errorf("lists as %v, %v", entries, err)
	}
	if got, err := b.Read(t.Context(), "d/object", 0, 5); err != nil || string(got) != "hello" {
		t.Errorf("read %q, %v", got, err)
	}
}

func TestFindAccount(t *testing.T) {
	for _, variable := range os.Environ() {
		if name, _, _ := strings.Cut(variable, "="); strings.HasPrefix(name, "AWS_") {
			t.Setenv(name, "")
		}
	}
	home := t.TempDir()
	t.Setenv("HOME", home)
	if _, err := FindAccount(); !errors.Is(err, ErrDenied) {
		t.Errorf("with no credentials: %v", err)
	}
	must(t, os.Mkdir(home+"/.aws", 0o700))
	must(t, os.WriteFile(home+"/.aws/credentials", []byte("[default]\naws_access_key_id=file\naws_secret_access_key=s\n"), 0o600))
	must(t, os.WriteFile(home+"/.aws/config", []byte("[default]\nregion=here\nendpoint_url=http://127.0.0.1:1\n"), 0o600))
	if got, err := FindAccount(); err != nil || got != (Account{"http://127.0.0.1:1", "here", "file", "s", ""}) {
		t.Errorf("from the files: %+v, %v", got, err)
	}
	t.Setenv("AWS_ACCESS_KEY_ID", "env")
	t.Setenv("AWS_SECRET_ACCESS_KEY", "e")
	t.Setenv("AWS_ENDPOINT_URL", "http://127.0.0.1:2")
	if got, err := FindAccount(); err != nil || got != (Account{"http://127.0.0.1:2", "here", "env", "e", ""}) {
		t.Errorf("from the variables: %+v, %v", got, err)
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
