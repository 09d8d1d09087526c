//go:build unix

package promises_test

import (
	"cmp"
	"encoding/json"
	"io"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/alknet-go/alknet/internal/testkit"
)

// A route is a request that a release and today's head must answer alike.
type route struct {
	request, body string
	header        map[string]string
	as            string // an identity of TestHTTPRoutesAnswerAlike; by default admin
	since         string // the first release that has it, unless all do
	// status is the release's, so that a mistaken row cannot pass by failing on both.
	status int
	// promised picks what must be kept from the body. By default it is all of a JSON one.
	promised func(body string) any
}

const allowedOrigin = "https://app.example.com"

var (
	eventStream = map[string]string{"Accept": "text/event-stream"}
	mcpHeaders  = map[string]string{"Accept": "application/json, text/event-stream", "Content-Type": "application/json"}
)

var routes = []route{
	{request: "GET /healthz", as: "nobody", status: 200, promised: wholeText},
	{request: "GET /readyz", as: "nobody", status: 200, promised: wholeText},
	{request: "GET /", as: "nobody", status: 200},
	{request: "GET /client/alknet.js", as: "nobody", status: 200},
	{request: "GET /client/alkdev.js", as: "nobody", status: 200},
	{request: "GET /alknet", as: "nobody", status: 426},
	{request: "GET /alknet/certificate-hashes", as: "nobody", status: 200, promised: matches(`"hashes":\["`)},

	{request: "POST /call/dev/fs/readFile", body: `{"path":"name"}`, status: 200},
	{request: "POST /call/dev/fs/readFile?token=TOKEN", body: `{"path":"name"}`, as: "nobody", status: 200},
	{request: "POST /call/dev/bash/exec", body: `{"command":"echo out; echo err >&2; exit 3"}`, status: 200},
	{request: "POST /call/head/services/whoami", as: "reader", status: 200},
	{request: "POST /call/head/services/nodes", status: 200, promised: matches(`"\w+":`)},
	{request: "POST /call/head/services/list", status: 200, promised: matches(`"(?:name|namespace|op_type)":"[^"]*"`)},
	{request: "POST /call/dev/services/list", status: 200, promised: matches(`"name":"[^"]*"`)},
	{request: "POST /call/head/events/publish", body: `{"type":"build.done"}`, status: 200},
	{
		request: "POST /call/dev/bash/spawn", body: `{"command":"printf hello"}`, header: eventStream, status: 200,
		promised: matches(`(?m)^data: |^event: \w+|"type":"\w+"|"data":"hello"`),
	},
	{request: "POST /call/dev/fs/readFile", body: `{"path":1}`, status: 400},
	{request: "POST /call/dev/fs/readFile", as: "nobody", status: 401},
	{request: "POST /call/dev/bash/exec", body: `{"command":"true"}`, as: "reader", status: 403},
	{request: "POST /call/dev/fs/missing", status: 404},
	{request: "GET /call/dev/fs/readFile", status: 405},
	{request: "POST /call/dev/fs/readFile", body: `{"path":"missing"}`, status: 422},
	{request: "POST /call/absent/fs/readFile", status: 503},
	{request: "POST /call/dev/bash/exec?timeout_ms=50", body: `{"command":"sleep 30"}`, status: 504},

	{request: "OPTIONS /call/dev/fs/stat", header: map[string]string{"Origin": allowedOrigin, "Access-Control-Request-Method": "POST"}, as: "nobody", status: 204},
	{request: "POST /call/head/services/whoami", header: map[string]string{"Origin": "https://other.example.com"}, status: 403},

	{request: "GET /openapi.json", status: 200, promised: matches(`"/call/[^"]*"|"(?:operationId|x-alknet-type)":"[^"]*"|"openapi":"3\.1|"[\w.]+\.(?:in|out)put":`)},
	{request: "GET /openapi.json?only=/dev/fs/stat", status: 200, promised: count(`"/call/`)},
	{request: "GET /openapi.json", as: "nobody", status: 401},

	{request: "POST /mcp", body: `{"jsonrpc":"2.0","id":1,"method":"tools/list"}`, header: mcpHeaders, status: 200, promised: matches(`"name":"\w+__\w+"`)},
	{
		request: "POST /mcp", header: mcpHeaders, status: 200, promised: matches(`"structuredContent":|"content":"dev"`),
		body: `{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"dev__fs__readFile","arguments":{"path":"name"}}}`,
	},
	{request: "POST /mcp", body: mcpHello, header: mcpHeaders, as: "nobody", status: 401},

	// The calls above have given each of these metrics a value.
	{request: "GET /metrics", status: 200, promised: matches(`(?m)^# TYPE alknet_.*|^alknet_\w+\{\w+=|,operation=`)},
	{request: "GET /metrics", as: "reader", status: 403},
}

const mcpHello = `{"jsonrpc":"2.0","id":0,"method":"initialize",` +
	`"params":{"protocolVersion":"2025-06-18","capabilities":{},"clientInfo":{"name":"test","version":"1"}}}`

func wholeText(body string) any { return body }

// matches picks the set of a pattern's matches, which may grow.
func matches(pattern string) func(string) any {
	return func(body string) any {
		found := object{}
		for _, match := range regexp.MustCompile(pattern).FindAllString(body, -1) {
			found[match] = "present"
		}
		return found
	}
}

func count(text string) func(string) any {
	return func(body string) any { return strings.Count(body, text) }
}

// steadyJSON picks a JSON object, less its words for people and what differs from run to run.
func steadyJSON(body string) any {
	var answer object
	if json.Unmarshal([]byte(body), &answer) != nil {
		return nil
	}
	for _, name := range []string{"message", "modified"} {
		if _, present := answer[name]; present {
			answer[name] = "present"
		}
	}
	return answer
}

func TestHTTPRoutesAnswerAlike(t *testing.T) {
	eachRelease(t, func(t *testing.T, released version) {
		before, after := newHTTPCaller(t, released), newHTTPCaller(t, today(t))
		for _, r := range routes {
			if !released.includes(r.since) {
				continue
			}
			was := before.observe(r)
			if picked, isSet := was["body"].(object); was["status"] != r.status || r.promised != nil && isSet && len(picked) == 0 {
				t.Errorf("%s: the row does not fit the release, which answers %v", r.request, was)
			}
			for _, lost := range losses(r.request+" "+r.body+": ", was, after.observe(r)) {
				t.Error(lost)
			}
		}
	})
}

// An httpCaller has a head of its own, with the worker dev.
type httpCaller struct {
	*head
	tokens     map[string]string
	mcpSession string // the admin's
}

func newHTTPCaller(t *testing.T, v version) *httpCaller {
	h := newHead(t, v)
	tokenIn := func(invitation string) string { return parseURL(t, invitation).User.String() }
	c := &httpCaller{head: h, tokens: map[string]string{
		"admin":  tokenIn(h.admin.url),
		"reader": tokenIn(h.invite("reader", "--allow", "/dev/*", "--scope", "fs:read")),
	}}
	h.serve("--listen", h.address, "--origin", allowedOrigin)
	h.startWorker(v, "dev", h.admin.url)
	_, header, _ := c.send(route{request: "POST /mcp", body: mcpHello, header: mcpHeaders})
	c.mcpSession = header.Get("Mcp-Session-Id")
	return c
}

func (c *httpCaller) send(r route) (status int, header http.Header, body string) {
	method, path, _ := strings.Cut(strings.Replace(r.request, "TOKEN", c.tokens["admin"], 1), " ")
	request, err := http.NewRequestWithContext(c.t.Context(), method, "http://"+c.address+path, strings.NewReader(r.body))
	testkit.Must(c.t, err)
	for name, value := range r.header {
		request.Header.Set(name, value)
	}
	if token := c.tokens[cmp.Or(r.as, "admin")]; token != "" {
		request.Header.Set("Authorization", "Bearer "+token)
	}
	if path == "/mcp" && r.body != mcpHello {
		request.Header.Set("Mcp-Session-Id", c.mcpSession)
	}
	response, err := (&http.Client{Timeout: patience}).Do(request)
	testkit.Must(c.t, err)
	defer response.Body.Close()
	content, err := io.ReadAll(response.Body)
	testkit.Must(c.t, err)
	return response.StatusCode, response.Header, string(content)
}

// observe returns the parts of an answer that a program may rely on.
func (c *httpCaller) observe(r route) object {
	status, header, body := c.send(r)
	seen := object{"status": status, "body": steadyJSON(body)}
	if r.promised != nil {
		seen["body"] = r.promised(body)
	}
	// Each of these may come to list more.
	for _, name := range []string{
		"Content-Type", "Retry-After", "WWW-Authenticate", "Allow",
		"Access-Control-Allow-Origin", "Access-Control-Allow-Headers", "Access-Control-Allow-Methods", "Access-Control-Expose-Headers",
	} {
		seen[name] = matches(`[^,; ]+`)(header.Get(name))
	}
	return seen
}
