package httpapi_test

import (
	"encoding/json"
	"io"
	"net/http"
	"strings"
	"testing"

	"go.uber.org/goleak"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/head"
	"github.com/alknet-go/alknet/head/headtest"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/internal/testkit/gatewaytest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// fixture is a head with the node "go", and the identity "alice" that may call it.
type fixture struct {
	*headtest.Head
	t     testing.TB
	demo  *gatewaytest.Demo
	token string
	http  *http.Client
}

func start(t testing.TB, config head.Config) *fixture {
	t.Helper()
	f := &fixture{Head: headtest.Start(t, config), t: t, demo: gatewaytest.NewDemo(t), http: &http.Client{Transport: &http.Transport{}}}
	t.Cleanup(f.http.CloseIdleConnections)
	f.Serve("go", f.demo.Registry)
	f.token = testkit.Token(f.Invite(acl.Identity{ID: "alice", Allow: []string{"/go/*", "/away/*"}, Deny: []string{"/go/demo/denied"}}))
	return f
}

// request is alice's, unless headers, which are names and values, say otherwise.
func (f *fixture) request(method, path string, body io.Reader, headers ...string) *http.Request {
	f.t.Helper()
	request, err := http.NewRequestWithContext(f.t.Context(), method, "http://"+f.Addr()+path, body)
	if err != nil {
		f.t.Fatal(err)
	}
	request.Header.Set("Authorization", "Bearer "+f.token)
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	return request
}

type reply struct {
	status int
	header http.Header
	body   string
}

func (f *fixture) send(request *http.Request) reply {
	f.t.Helper()
	response, err := f.http.Do(request)
	if err != nil {
		f.t.Fatal(err)
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil {
		f.t.Fatal(err)
	}
	return reply{response.StatusCode, response.Header, strings.TrimSuffix(string(body), "\n")}
}

func (f *fixture) post(path, body string, headers ...string) reply {
	f.t.Helper()
	return f.send(f.request(http.MethodPost, path, strings.NewReader(body), headers...))
}

func (f *fixture) want(got reply, body string) {
	f.t.Helper()
	if got.status != http.StatusOK || got.body != body {
		f.t.Errorf("got %d %.300q, want %.300q", got.status, got.body, body)
	}
}

func (f *fixture) wantError(got reply, status int, code callproto.Code, words string) {
	f.t.Helper()
	var failure callproto.Error
	err := json.Unmarshal([]byte(got.body), &failure)
	if err != nil || got.status != status || failure.Code != code || !strings.Contains(failure.Message, words) ||
		got.header.Get("Content-Type") != "application/json" {
		f.t.Errorf("got %d %.300s, want %d %s with %q", got.status, got.body, status, code, words)
	}
}

// released waits until an aborted handler has stopped.
func (f *fixture) released() {
	f.t.Helper()
	f.want(f.post("/call/go/demo/released", "", "Authorization", "Bearer "+testkit.Token(f.Admin)), "true")
}
