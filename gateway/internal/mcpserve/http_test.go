package mcpserve_test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/head"
	"github.com/alknet-go/alknet/head/headtest"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/internal/testkit/gatewaytest"
	"github.com/alknet-go/alknet/registry"
)

const (
	initialize = `{"jsonrpc":"2.0","id":1,"method":"initialize",` +
		`"params":{"protocolVersion":"2025-11-25","capabilities":{},"clientInfo":{"name":"test","version":"1"}}}`
	ping = `{"jsonrpc":"2.0","id":2,"method":"ping"}`
)

// message is a request in the version of MCP that has sessions.
func message(ctx context.Context, url, session, text string) *http.Request {
	request, _ := http.NewRequestWithContext(ctx, http.MethodPost, url, strings.NewReader(text))
	request.Header = http.Header{
		"Content-Type": {"application/json"}, "Accept": {"application/json, text/event-stream"}, "Mcp-Session-Id": {session},
	}
	return request
}

func post(t *testing.T, c *http.Client, url, session, sent string) (status int, newSession, body string) {
	t.Helper()
	response, err := c.Do(message(t.Context(), url, session, sent))
	if err != nil {
		t.Error(err)
		return 0, "", ""
	}
	defer response.Body.Close()
	text, _ := io.ReadAll(response.Body)
	return response.StatusCode, response.Header.Get("Mcp-Session-Id"), string(text)
}

func TestASessionBelongsToItsCredentialAndEndsWithIt(t *testing.T) {
	t.Parallel()
	h := headtest.Start(t, head.Config{})
	h.Serve("go", gatewaytest.NewDemo(t).Registry)
	url := "http://" + h.Addr() + "/mcp"
	alice := httpClient(t, h.Invite(acl.Identity{ID: "alice", Allow: []string{"/*"}}))
	bob := httpClient(t, h.Invite(acl.Identity{ID: "bob"}))
	_, session, _ := post(t, alice, url, "", initialize)
	if status, _, body := post(t, bob, url, session, ping); status != http.StatusNotFound {
		t.Errorf("with another's session: %d %s", status, body)
	}

	ended := make(chan struct{})
	go func() {
		defer close(ended)
		post(t, alice, url, session, `{"jsonrpc":"2.0","id":3,"method":"tools/call","params":{"name":"go__demo__wait"}}`)
	}()
	admin := connect(t, overHTTP(t, h, h.Admin))
	admin.want("go__demo__waiting", `{}`, "true", false)
	if err := h.Revoke("alice"); err != nil {
		t.Fatal(err)
	}
	admin.want("go__demo__released", `{}`, "true", false)
	<-ended
	if status, _, body := post(t, alice, url, session, ping); status != http.StatusUnauthorized {
		t.Errorf("once revoked: %d %s", status, body)
	}
}

func TestACallThatOutlivesItsRequestStillCounts(t *testing.T) {
	t.Parallel()
	const limit = 1 << 20
	h := headtest.Start(t, head.Config{Limits: callproto.Limits{MaxTotalQueue: 10 * limit}})
	operations, running := registry.New(), make(chan struct{}, 1)
	err := registry.Register(operations, registry.OperationSpec{Name: "/demo/keep"}, func(ctx context.Context, in map[string]string) (bool, error) {
		if in["stay"] != "" {
			running <- struct{}{}
			<-ctx.Done()
		}
		return true, nil
	})
	if err != nil {
		t.Fatal(err)
	}
	h.Serve("go", operations)
	admin, url := httpClient(t, h.Admin), "http://"+h.Addr()+"/mcp"
	_, session, _ := post(t, admin, url, "", initialize)
	id := 10
	call := func(field string) string {
		id++
		return fmt.Sprintf(`{"jsonrpc":"2.0","id":%d,"method":"tools/call","params":{"name":"go__demo__keep","arguments":{%q:%q}}}`,
			id, field, strings.Repeat("x", limit))
	}
	ctx, hangUp := context.WithCancel(t.Context())
	go func() { <-running; hangUp() }()
	if response, err := admin.Do(message(ctx, url, session, call("stay"))); err == nil {
		<-ctx.Done()
		_ = response.Body.Close()
	}
	answers := func(words string) func() bool {
		return func() bool {
			status, _, body := post(t, admin, url, session, call("leave"))
			return status == http.StatusOK && strings.Contains(body, words)
		}
	}
	testkit.Eventually(t, "a refusal of the call, not of its request", answers("OVERLOADED"))
	post(t, admin, url, session, `{"jsonrpc":"2.0","method":"notifications/cancelled","params":{"requestId":11}}`)
	testkit.Eventually(t, "room for a call", answers(`"text":"true"`))
}

func TestAbandonedSessionsMakeWayForNewOnes(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		limit int
		query func(i int) string
	}{
		"sessions": {256, func(int) string { return "" }},
		"filters":  {32, func(i int) string { return fmt.Sprintf("?only=/node%d/*", i) }},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			h := headtest.Start(t, head.Config{})
			admin := httpClient(t, h.Admin)
			sessions := make([]string, c.limit+1)
			url := func(i int) string { return "http://" + h.Addr() + "/mcp" + c.query(i) }
			status := func(i int) int {
				status, _, _ := post(t, admin, url(i), sessions[i], ping)
				return status
			}
			for i := range sessions {
				_, sessions[i], _ = post(t, admin, url(i), "", initialize)
				if i == 1 {
					status(1)
					status(0) // so the second is the one unused for longest
				}
			}
			if kept, newest := status(0), status(c.limit); kept != http.StatusOK || newest != http.StatusOK {
				t.Errorf("statuses %d and %d", kept, newest)
			}
			testkit.Eventually(t, "the idlest session to end", func() bool { return status(1) == http.StatusNotFound })
		})
	}
}

func TestRubbishCostsOnlyItsOwnRequest(t *testing.T) {
	t.Parallel()
	h := headtest.Start(t, head.Config{})
	admin, url := httpClient(t, h.Admin), "http://"+h.Addr()+"/mcp"
	_, session, _ := post(t, admin, url, "", initialize)
	for _, message := range []string{
		``, `{`, `[]`, `null`, strings.Repeat("[", 100_000),
		`{"jsonrpc":"2.0","id":4,"method":"tools/call"}`,
		`{"jsonrpc":"2.0","id":5,"method":"tools/call","params":null}`,
		`{"jsonrpc":"2.0","id":6,"method":"tools/call","params":{"name":"__"}}`,
		`{"jsonrpc":"2.0","id":7,"method":"tools/call","params":{"name":"placeholder"}}`,
		`{"jsonrpc":"2.0","id":8,"method":"tools/list","params":{"cursor":7}}`,
	} {
		if status, _, body := post(t, admin, url, session, message); status != http.StatusBadRequest && !strings.Contains(body, `"error"`) {
			t.Errorf("%.100s: %d %s", message, status, body)
		}
	}
	if _, _, body := post(t, admin, url, session, `{"jsonrpc":"2.0","id":9,"method":"tools/list"}`); !strings.Contains(body, "head__services__whoami") {
		t.Errorf("afterwards: %s", body)
	}
}
