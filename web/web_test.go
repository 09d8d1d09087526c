package web_test

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/alknet-go/alknet/web"
)

func request(t *testing.T, method, target, etag string) *httptest.ResponseRecorder {
	t.Helper()
	r := httptest.NewRequestWithContext(t.Context(), method, target, nil)
	r.Header.Set("If-None-Match", etag)
	w := httptest.NewRecorder()
	web.Handler().ServeHTTP(w, r)
	return w
}

func TestServesEachFileWithItsTypeAndPolicy(t *testing.T) {
	for target, want := range map[string]struct{ contentType, allowOrigin string }{
		"/":                 {"text/html; charset=utf-8", ""},
		"/console/main.js":  {"text/javascript; charset=utf-8", ""},
		"/console/base.css": {"text/css; charset=utf-8", ""},
		"/console/icon.svg": {"image/svg+xml", ""},
		"/client/alknet.js": {"text/javascript; charset=utf-8", "*"},
	} {
		w := request(t, http.MethodGet, target, "")
		header := w.Header()
		if w.Code != http.StatusOK || header.Get("Content-Type") != want.contentType ||
			header.Get("Access-Control-Allow-Origin") != want.allowOrigin {
			t.Errorf("%s: status %d, headers %v", target, w.Code, header)
		}
		policy := header.Get("Content-Security-Policy")
		if !strings.HasPrefix(policy, "default-src 'none'") || strings.Contains(policy, "unsafe") {
			t.Errorf("%s: policy %q", target, policy)
		}
		if again := request(t, http.MethodGet, target, header.Get("ETag")); again.Code != http.StatusNotModified {
			t.Errorf("%s with its ETag: status %d", target, again.Code)
		}
	}
}

func TestServesNothingElse(t *testing.T) {
	for _, target := range []string{
		"/client/", "/console", "/console/index.html", "/package.json", "/src/alknet.js",
		"/client/../console/main.js", "/client/../web.go", "/node_modules/ws/index.js",
	} {
		if w := request(t, http.MethodGet, target, ""); w.Code != http.StatusNotFound {
			t.Errorf("%s: status %d", target, w.Code)
		}
	}
	if w := request(t, http.MethodPost, "/", ""); w.Code != http.StatusMethodNotAllowed {
		t.Errorf("POST: status %d", w.Code)
	}
}
