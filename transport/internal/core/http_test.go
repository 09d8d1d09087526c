package core

import (
	"crypto/tls"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/quic-go/webtransport-go"

	"github.com/alknet-go/alknet/auth"
	"github.com/alknet-go/alknet/callproto"
)

func withEchoingHandler(c *ServerConfig) {
	c.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		login, refusal := Authenticate(r)
		if refusal != nil {
			WriteRefusal(w, refusal)
			return
		}
		fmt.Fprintf(w, "%s tls=%v origin=%v", login.Policy.Identity().ID, r.TLS != nil, OriginAllowed(r))
	})
}

type reply struct {
	status int
	header http.Header
	body   string
}

// get takes header names and values in turn.
func (f *fixture) get(scheme, path string, header ...string) reply {
	request := must(http.NewRequestWithContext(f.t.Context(), http.MethodGet, scheme+"://"+f.Addr()+path, nil))
	for i := 0; i < len(header); i += 2 {
		request.Header.Add(header[i], header[i+1])
	}
	transport := &http.Transport{TLSClientConfig: &tls.Config{InsecureSkipVerify: true}, ForceAttemptHTTP2: true}
	defer transport.CloseIdleConnections()
	response, err := transport.RoundTrip(request)
	if err != nil {
		f.t.Fatal(err)
	}
	defer response.Body.Close()
	return reply{response.StatusCode, response.Header, string(must(io.ReadAll(response.Body)))}
}

func TestHandlerServesTheOtherPaths(t *testing.T) {
	t.Parallel()
	f := start(t, withEchoingHandler)
	for _, c := range []struct {
		got    reply
		status int
		text   string
	}{
		{f.get("http", "/call", "Authorization", "Bearer "+f.token), 200, "ada tls=false origin=true"},
		{f.get("https", "/docs/alknet?token="+f.token, "Origin", "https://other.example"), 200, "ada tls=true origin=false"},
		{f.get("https", "/call"), 401, "Authorization: Bearer"},
		{f.get("https", "/call?token="+auth.NewAPIKey()), 401, "UNAUTHENTICATED"},
		{f.get("http", endpointPath), 426, "Upgrade"},
	} {
		if c.got.status != c.status || !strings.Contains(c.got.body, c.text) {
			t.Errorf("got %d %s, want %d with %q", c.got.status, c.got.body, c.status, c.text)
		}
	}
}

func TestForwardedAddressCountsOnlyBehindAProxy(t *testing.T) {
	concurrently(t, []string{"direct", "proxied"}, func(t *testing.T, setup string) {
		f := start(t, withEchoingHandler, func(c *ServerConfig) { c.BehindProxy, c.Limits.MaxAuthFailures = setup == "proxied", 1 })
		fail := func(forwardedFor string) int {
			return f.get("http", "/?token=wrong", "X-Forwarded-For", forwardedFor).status
		}
		got := [3]int{fail("192.0.2.1"), fail("192.0.2.2"), fail("192.0.2.99, 192.0.2.1")}
		if want := map[string][3]int{"direct": {401, 429, 429}, "proxied": {401, 401, 429}}[setup]; got != want {
			t.Errorf("got %v, want %v", got, want)
		}
	})
}

func TestOriginRules(t *testing.T) {
	s := &Server{origins: must(parseOrigins([]string{"https://App.example/", "https://*.dev.example", "http://localhost:5173"}))}
	allowed := func(page string) bool {
		r := httptest.NewRequest(http.MethodGet, "http://head.example:7420/alknet", nil)
		r.Header.Set("Origin", page)
		r.Header.Set("X-Forwarded-Host", "front.example")
		return s.originAllowed(r)
	}
	for page, want := range map[string]bool{
		"": true, "https://head.example:7420": true, "https://app.example": true, "https://app.example:443": true,
		"https://a.dev.example": true, "http://localhost:5173": true,
		"null": false, "https://head.example": false, "http://app.example": false, "https://app.example:8443": false,
		"https://app.example.other.example": false, "https://xapp.example": false, "https://xdev.example": false,
		"https://dev.example": false, "http://localhost:5174": false, "https://app.example@other.example": false,
		"https://front.example": false,
	} {
		if got := allowed(page); got != want {
			t.Errorf("%q: allowed=%v", page, got)
		}
	}
	if s.config.BehindProxy = true; !allowed("https://front.example") {
		t.Error("the proxy's own pages were refused")
	}
	if s.origins = must(parseOrigins([]string{"*"})); !allowed("null") {
		t.Error("* did not allow everything")
	}
}

func (f *fixture) rawWebTransport(path string, header http.Header) (*webtransport.Session, int) {
	client := must(new(webtransport.Transport).NewClientConn(f.rawQUIC("h3")))
	response, session, err := client.Dial(f.t.Context(), "https://"+f.Addr()+path, header) //nolint:bodyclose // the body is the session
	if response == nil {
		panic(err)
	}
	return session, response.StatusCode
}

func TestForeignPagesAreRefused(t *testing.T) {
	t.Parallel()
	f := start(t, func(c *ServerConfig) { c.Origins = []string{"https://app.example"} })
	path := endpointPath + "?token=" + f.token
	foreign, listed := http.Header{"Origin": {"https://other.example"}}, http.Header{"Origin": {"https://app.example"}}
	if got := f.get("http", path, "Origin", "https://other.example", "Upgrade", "websocket", "Connection", "Upgrade"); got.status != 403 {
		t.Errorf("WebSocket answered %v", got)
	}
	if _, status := f.rawWebTransport(path, foreign); status != 403 {
		t.Errorf("WebTransport answered %d", status)
	}
	f.rawWebSocket(path, listed)
	f.next()
	if _, status := f.rawWebTransport(path, listed); status != 200 {
		t.Errorf("WebTransport answered %d", status)
	}
	for page, want := range map[string]string{"https://app.example": "https://app.example", "https://other.example": ""} {
		if got := f.get("http", hashesPath, "Origin", page).header.Get("Access-Control-Allow-Origin"); got != want {
			t.Errorf("%s may read the hashes as %q", page, got)
		}
	}
}

func TestWebTransportTokenInTheRequest(t *testing.T) {
	t.Parallel()
	f := start(t)
	if _, status := f.rawWebTransport(endpointPath+"?token="+auth.NewAPIKey(), nil); status != 401 {
		t.Errorf("a bad token got %d", status)
	}
	bearer := http.Header{"Authorization": {"Bearer " + f.token}}
	prompt, _ := f.rawWebTransport(endpointPath, bearer)
	late, _ := f.rawWebTransport(endpointPath, bearer)
	must(must(prompt.OpenStream()).Write([]byte("first")))
	carry(t, io.Discard, f.next().Stream, []byte("first"))

	f.identities.Store(auth.NewTable())
	stream := must(late.OpenStream())
	must(stream.Write([]byte("first")))
	wantError(t, readError(t, stream), callproto.CodeUnauthenticated, "revoked")
}

func TestForwardedAddressesAsProxiesWriteThem(t *testing.T) {
	f := start(t, func(c *ServerConfig) {
		c.BehindProxy = true
		c.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, Remote(r)+" ") })
	})
	const proxy = "127.0.0.1:"
	for header, want := range map[string]string{
		"192.0.2.1:4711": "192.0.2.1 ", "192.0.2.9, 192.0.2.1:4711": "192.0.2.1 ", "::ffff:192.0.2.1": "192.0.2.1 ",
		"2001:db8::1": "2001:db8::1 ", "[2001:db8::1]": "2001:db8::1 ", "[2001:DB8::1]:443": "2001:db8::1 ", "[fe80::1%eth0]:1": "fe80::1 ",
		"unknown": proxy, "192.0.2.1, unknown": proxy, "host.example:80": proxy, "[": proxy, "": proxy,
	} {
		if got := f.get("http", "/", "X-Forwarded-For", header).body; !strings.HasPrefix(got, want) {
			t.Errorf("%q came from %q, want %q", header, got, want)
		}
	}
}
