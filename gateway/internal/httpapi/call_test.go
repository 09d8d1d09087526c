package httpapi_test

import (
	"context"
	"io"
	"net/http"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/head"
	"github.com/alknet-go/alknet/internal/testkit"
)

func TestCallAnswersWithTheOutput(t *testing.T) {
	t.Parallel()
	f := start(t, head.Config{})
	const exact = `{"n":9007199254740993,"html":"<b>é&"}`
	utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(exact + "\r\n")
	large := `"` + strings.Repeat("x", 1<<20) + `"`
	for body, want := range map[string]string{exact: exact, "\uFEFF" + exact + "\r\n": exact, utf16: exact, "": "{}", "null": "null", large: large} {
		f.want(f.post("/call/go/demo/echo", body), want)
	}
	f.want(f.post("/call/go/demo/count", `{"to":5}`), "1")

	const parent = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01"
	f.want(f.post("/call/go/demo/caller", "", "Traceparent", parent), `["alice","`+parent+`"]`)
}

func TestErrorsHaveFittingStatuses(t *testing.T) {
	t.Parallel()
	f := start(t, head.Config{Limits: callproto.Limits{MaxFrame: 64 << 10}})
	for _, c := range []struct {
		path, body string
		status     int
		code       callproto.Code
		words      string
	}{
		{"/go/demo/add", `{"a":"one","b":2}`, 400, "INVALID_INPUT", `"/a"`},
		{"/go/demo/echo", `{"a":`, 400, "INVALID_INPUT", "JSON"},
		{"/go/demo/echo", `a=1&b=2`, 400, "INVALID_INPUT", "JSON"},
		{"/go/demo/echo", `{"a":1,"a":2}`, 400, "INVALID_INPUT", "repeats"},
		{"/go/demo/echo", `{},"operationId":"/go/demo/secret"`, 400, "INVALID_INPUT", "JSON"},
		{"/go/demo/echo", "\"caf\xe9\"", 400, "INVALID_INPUT", "UTF-8"},
		{"/go/demo/a%20b", ``, 400, "INVALID_INPUT", "a b"},
		{"/go/demo/echo?timeout_ms=soon", ``, 400, "INVALID_INPUT", "timeout_ms"},
		{"/go/demo/echo?timeout_ms=5;a=b", ``, 400, "INVALID_INPUT", "query"},
		{"/other/demo/echo", ``, 403, "FORBIDDEN", "alice"},
		{"/go/demo/denied", ``, 403, "FORBIDDEN", "alice"},
		{"/go%2Fdemo%2Fdenied", ``, 403, "FORBIDDEN", "alice"},
		{"/go/demo/secret", ``, 403, "FORBIDDEN", "scope"},
		{"/go/demo/missing", ``, 404, "NOT_FOUND", "/demo/missing"},
		{"/go/demo/echo", strings.Repeat("1", 64<<10+1), 413, "TOO_LARGE", "65536"},
		{"/go/demo/echo", strings.Repeat("1", 64<<10), 413, "TOO_LARGE", "65536"},
		{"/go/demo/fail", `{"code":"NO_LUCK"}`, 422, "NO_LUCK", "as asked"},
		{"/go/demo/fail", `{"code":"INTERNAL"}`, 500, "INTERNAL", "as asked"},
		{"/away/demo/echo", ``, 503, "UNAVAILABLE", "away"},
		{"/go/demo/wait?timeout_ms=20", ``, 504, "TIMEOUT", ""},
	} {
		f.wantError(f.post("/call"+c.path, c.body), c.status, c.code, c.words)
	}
	if got := f.post("/call/go/demo/fail", `{"code":"NO_LUCK"}`); !strings.Contains(got.body, `"details":{"n":1}`) {
		t.Errorf("the details are lost: %s", got.body)
	}
	ofUnknownLength := io.MultiReader(strings.NewReader(strings.Repeat("1", 100<<10)))
	f.wantError(f.send(f.request(http.MethodPost, "/call/go/demo/echo", ofUnknownLength)), 413, "TOO_LARGE", "65536")
	f.wantError(f.send(f.request(http.MethodGet, "/call/go/demo/echo", nil)), 405, "METHOD_NOT_ALLOWED", "POST")
}

func TestEveryPathNeedsAToken(t *testing.T) {
	t.Parallel()
	f := start(t, head.Config{})
	for _, path := range []string{"/call/go/demo/echo", "/openapi.json", "/mcp"} {
		for _, credential := range []string{"", "Bearer alk_wrong", "Basic " + f.token} {
			got := f.post(path, "", "Authorization", credential)
			f.wantError(got, 401, "UNAUTHENTICATED", "")
			if got.header.Get("WWW-Authenticate") == "" || strings.Contains(got.body+f.Log(), "alk_wrong") {
				t.Errorf("%s: %v %s", path, got.header, got.body)
			}
		}
	}
}

// A node that registered over HTTP would push out the real one, and be gone at once.
func TestARequestCannotRegisterANode(t *testing.T) {
	t.Parallel()
	f := start(t, head.Config{})
	worker := f.InviteRole("dev", "worker")
	for _, path := range []string{"/head/services/register", "/services/register", "/op/register", "/head.services.register"} {
		got := f.post("/call"+path, `{"node":"dev","operations":["/a/b"],"spec":"/a/b"}`, "Authorization", "Bearer "+testkit.Token(worker))
		if got.status != http.StatusBadRequest || strings.Contains(f.Log(), "node=dev") {
			t.Errorf("%s: %d %s", path, got.status, got.body)
		}
	}
}

func TestHangingUpAbortsTheCallAndFreesItsPlace(t *testing.T) {
	t.Parallel()
	f := start(t, head.Config{Limits: callproto.Limits{MaxCalls: 2}})
	admin := []string{"Authorization", "Bearer " + testkit.Token(f.Admin)}
	ctx, hangUp := context.WithCancel(t.Context())
	defer hangUp()
	f.Serve("away", f.demo.Registry)
	for _, node := range []string{"go", "away"} {
		request := f.request(http.MethodPost, "/call/"+node+"/demo/wait", nil).WithContext(ctx)
		go f.http.Do(request) //nolint:errcheck // it ends cancelled
		f.want(f.post("/call/go/demo/waiting", "", admin...), "true")
	}

	refused := f.post("/call/go/demo/echo", "1")
	f.wantError(refused, 429, "OVERLOADED", "in flight")
	if refused.header.Get("Retry-After") == "" {
		t.Error("no Retry-After")
	}
	f.want(f.post("/call/go/demo/echo", "1", admin...), "1")

	hangUp()
	f.released()
	f.released()
	testkit.Eventually(t, "room for a call", func() bool { return f.post("/call/go/demo/echo", "1").status == http.StatusOK })
}

func TestCORSIsOnlyForConfiguredOrigins(t *testing.T) {
	t.Parallel()
	const friend = "https://app.example.com"
	f := start(t, head.Config{Origins: []string{friend}})
	for origin, allowed := range map[string]bool{
		friend: true, "http://" + f.Addr(): true,
		"http://app.example.com": false, friend + ".example.net": false, friend + ":8443": false, "null": false,
	} {
		check := func(got reply, status int) {
			t.Helper()
			granted := got.header.Get("Access-Control-Allow-Origin")
			if allowed && (got.status != status || granted != origin) || !allowed && (got.status != 403 || granted != "") {
				t.Errorf("%s: got %d, allowing %q", origin, got.status, granted)
			}
		}
		for _, path := range []string{"/call/go/demo/echo", "/openapi.json", "/mcp"} {
			check(f.send(f.request(http.MethodOptions, path, nil, "Origin", origin, "Authorization", "")), 204)
		}
		check(f.post("/call/go/demo/echo", "1", "Origin", origin), 200)
		check(f.post("/call/go/demo/echo", "1", "Origin", origin, "Authorization", ""), 401)
	}
}

func BenchmarkCall(b *testing.B) {
	f := start(b, head.Config{})
	b.ReportAllocs()
	for b.Loop() {
		f.want(f.post("/call/go/demo/add", `{"a":1,"b":2}`), `{"sum":3}`)
	}
}
