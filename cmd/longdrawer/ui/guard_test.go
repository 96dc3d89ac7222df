package ui

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
)

func TestOnlyThePageItselfGetsIn(t *testing.T) {
	const own = "http://127.0.0.1:4000"
	handler := guard("4000", "secret", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { _, _ = w.Write([]byte(r.URL.Path)) }))
	for _, c := range []struct {
		why, method, url, origin string
		want                     int
	}{
		{"the page", "GET", own + "/secret/api/status", "", 200},
		{"by name", "GET", "http://localhost:4000/secret/", "", 200},
		{"its own button", "POST", own + "/secret/api/restore", own, 200},
		{"a slash left off", "GET", own + "/secret", "", 302},
		{"no secret", "GET", own + "/api/status", "", 403},
		{"nothing", "GET", own + "/", "", 403},
		{"a longer secret", "GET", own + "/secrets/", "", 403},
		{"a name rebound to loopback", "GET", "http://site.example:4000/secret/", "", 403},
		{"another site", "GET", own + "/secret/api/status", "http://site.example", 403},
		{"another local port", "POST", own + "/secret/api/restore", "http://127.0.0.1:4001", 403},
		{"a sandboxed frame", "POST", own + "/secret/api/restore", "null", 403},
		{"a change with no origin", "POST", own + "/secret/api/restore", "", 403},
	} {
		request, got := httptest.NewRequest(c.method, c.url, nil), httptest.NewRecorder()
		if c.origin != "" {
			request.Header.Set("Origin", c.origin)
		}
		handler.ServeHTTP(got, request)
		if got.Code != c.want || !strings.HasPrefix(got.Header().Get("Content-Security-Policy"), "default-src 'none'") {
			t.Errorf("%s: status %d, headers %v", c.why, got.Code, got.Header())
		}
	}
}
