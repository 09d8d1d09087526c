package head_test

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/head"
	"github.com/alknet-go/alknet/head/headtest"
	"github.com/alknet-go/alknet/internal/testkit"
)

func TestMetricsCountWhatHappened(t *testing.T) {
	t.Parallel()
	h, g := headtest.Start(t, head.Config{}), newGate()
	h.Serve("dev1", g.Registry)
	admin := h.Dial(testkit.Over("ws", h.Admin))
	for i := range 3 {
		outcome(admin, "/dev1/gate/who")
		outcome(admin, fmt.Sprint("/dev1/gate/invented", i))
		outcome(admin, fmt.Sprint("/invented", i, "/gate/who"))
	}
	running := g.holdCall(admin, "/dev1/gate/wait")
	expect(t, "a wrong token", whoIs(t, client.Config{URL: h.Admin, Token: "alk_wrong"}), "UNAUTHENTICATED")

	var page string
	testkit.Eventually(t, "the last call to be counted", func() bool {
		page = fetch(h, h.Admin, "GET /metrics")
		return strings.Contains(page, `alknet_calls_total{code="UNAVAILABLE",operation="unknown"} 3`)
	})
	expect(t, "the metrics", page,
		`alknet_calls_total{code="OK",operation="/gate/who"} 3`, `alknet_calls_total{code="NOT_FOUND",operation="unknown"} 3`,
		`alknet_call_duration_seconds_count{operation="/gate/who"} 3`, "alknet_calls_in_flight 1\n", "alknet_nodes 1\n",
		`alknet_connections{transport="ws"} 1`, `alknet_refused_logins_total{transport="tls"} 1`, "alknet_queued_bytes ", "go_goroutines ")
	if strings.Contains(page, "invented") {
		t.Error("a caller made a label")
	}
	close(g.release)
	<-running
}

func TestWhoMayReadMetrics(t *testing.T) {
	t.Parallel()
	h := headtest.Start(t, head.Config{})
	path, scope := []string{"/head/metrics/read"}, []string{"metrics:read"}
	for i, row := range []struct {
		identity acl.Identity
		status   string
	}{
		{acl.Identity{Allow: path, Scopes: scope}, "200 OK"},
		{acl.Identity{Allow: everything}, "403 Forbidden"},
		{acl.Identity{Allow: []string{"/dev1/*"}, Scopes: []string{"*"}}, "403 Forbidden"},
		{acl.Identity{Allow: everything, Deny: []string{"/head/*"}, Scopes: scope}, "403 Forbidden"},
	} {
		row.identity.ID = fmt.Sprint("user", i)
		expect(t, fmt.Sprint(row.identity), fetch(h, h.Invite(row.identity), "GET /metrics"), row.status)
	}
	off := headtest.Start(t, head.Config{NoMetrics: true})
	expect(t, "with NoMetrics", fetch(off, off.Admin, "GET /metrics"), "404")
}

func TestAuditLogHasALineForEachCallAndNoSecrets(t *testing.T) {
	t.Parallel()
	const trace = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01"
	var audit testkit.Transcript
	h, g := headtest.Start(t, head.Config{Audit: &audit}), newGate()
	h.Serve("dev1", g.Registry)
	join := h.Invite(acl.Identity{ID: "ann", Allow: []string{"/dev1/*"}})
	c := h.Dial(join)
	must(client.Call[string](callproto.WithTraceParent(t.Context(), trace), c, "dev1.gate.who", "a private payload"))
	outcome(c, "/dev2/bash/exec")
	fetch(h, join, "POST /call/dev1/gate/who")
	g.holdCall(c, "/dev1/gate/wait")
	check(h.Close())

	var calls []string
	for text := range strings.Lines(audit.String()) {
		var line struct{ Identity, Path, Outcome, Transport, TraceParent string }
		check(json.Unmarshal([]byte(text), &line))
		if line.Path != "" && !strings.HasPrefix(line.Path, "/head/") {
			calls = append(calls, fmt.Sprint(line))
		}
	}
	expect(t, "the audit log", fmt.Sprint(len(calls), " lines: ", calls), "4 lines", "{ann /dev1/gate/who OK tls "+trace+"}",
		"{ann /dev2/bash/exec FORBIDDEN tls }", "{ann /dev1/gate/who OK http }", "{ann /dev1/gate/wait UNAVAILABLE tls }")
	if all := audit.String() + h.Log(); strings.Contains(all, "private") || strings.Contains(all, testkit.Token(join)) {
		t.Errorf("a payload or token is in %s", all)
	}
}

func TestAuditLogNamesTheClientsOfTheGateways(t *testing.T) {
	t.Parallel()
	var audit testkit.Transcript
	h := headtest.Start(t, head.Config{Audit: &audit, BehindProxy: true})
	h.Serve("dev1", answering("/a/direct", "/a/proxied", "/a/first", "/a/second"))
	fetch(h, h.Admin, "POST /call/dev1/a/direct")
	fetch(h, h.Admin, "POST /call/dev1/a/proxied", "X-Forwarded-For", "192.0.2.9, 192.0.2.1")

	post := func(from, session, message string) (newSession string) {
		r := must(http.NewRequest(http.MethodPost, "http://"+h.Addr()+"/mcp", strings.NewReader(`{"jsonrpc":"2.0","id":1,`+message+`}`)))
		r.Close = true
		r.Header = http.Header{
			"Authorization": {"Bearer " + testkit.Token(h.Admin)}, "X-Forwarded-For": {from}, "Mcp-Session-Id": {session},
			"Content-Type": {"application/json"}, "Accept": {"application/json, text/event-stream"},
		}
		response := must(http.DefaultClient.Do(r)) //nolint:bodyclose // closed below
		defer response.Body.Close()
		expect(t, message, string(must(io.ReadAll(response.Body))), `"result"`)
		return response.Header.Get("Mcp-Session-Id")
	}
	const hello = `"method":"initialize","params":{"protocolVersion":"2025-06-18","capabilities":{},"clientInfo":{"name":"t","version":"1"}}`
	first, second := post("192.0.2.2", "", hello), post("192.0.2.3", "", hello)
	post("192.0.2.3", first, `"method":"tools/call","params":{"name":"dev1__a__first"}`) // its client has moved
	post("192.0.2.3", second, `"method":"tools/call","params":{"name":"dev1__a__second"}`)
	check(h.Close())

	var calls []string
	for text := range strings.Lines(audit.String()) {
		var line struct{ Path, Remote string }
		check(json.Unmarshal([]byte(text), &line))
		calls = append(calls, fmt.Sprint(line))
	}
	expect(t, "the audit log", fmt.Sprint(calls),
		"{/dev1/a/direct 127.0.0.1:", "{/dev1/a/proxied 192.0.2.1}", "{/dev1/a/first 192.0.2.2}", "{/dev1/a/second 192.0.2.3}")
}
