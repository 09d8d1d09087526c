package head_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/head"
	"github.com/alknet-go/alknet/head/headtest"
	"github.com/alknet-go/alknet/internal/testkit"
)

// beginShutdown returns once the head refuses new calls.
func beginShutdown(ctx context.Context, t *testing.T, h *headtest.Head) <-chan error {
	probe, ended := h.Dial(h.Admin), make(chan error, 1)
	go func() { ended <- h.Shutdown(ctx) }()
	testkit.Eventually(t, "a retryable refusal", func() bool {
		return strings.HasPrefix(outcome(probe, "/dev1/gate/who"), "UNAVAILABLE retryable: the head is shutting down")
	})
	return ended
}

func TestShutdownLetsRunningCallsFinish(t *testing.T) {
	t.Parallel()
	h, g := headtest.Start(t, head.Config{}), newGate()
	h.Serve("dev1", g.Registry)
	check(h.Register(t.Context(), g.Registry))
	calls := map[string]<-chan string{
		"the head's own": g.holdCall(h.Dial(h.Admin), "/head/gate/wait"),
		"http":           g.hold(func() string { return fetch(h, h.Admin, "POST /call/dev1/gate/wait") }),
	}
	for _, scheme := range schemes {
		calls[scheme] = g.holdCall(h.Dial(testkit.Over(scheme, h.Admin)), "/dev1/gate/wait")
	}
	revoked := g.holdCall(h.Dial(h.Invite(acl.Identity{ID: "ann", Allow: everything})), "/dev1/gate/wait")

	ended := beginShutdown(t.Context(), t, h)
	expect(t, "a new connection", whoIs(t, client.Config{URL: h.Admin}), "UNAVAILABLE retryable")
	check(h.Revoke("ann"))
	expect(t, "a call that is revoked meanwhile", <-revoked, "revoked")
	close(g.release)
	for name, call := range calls {
		expect(t, name, <-call, "released")
	}
	if err := <-ended; err != nil {
		t.Error(err)
	}
}

type bearer string

func (token bearer) RoundTrip(r *http.Request) (*http.Response, error) {
	r = r.Clone(r.Context())
	r.Header.Set("Authorization", "Bearer "+string(token))
	r.Close = true
	return http.DefaultTransport.RoundTrip(r)
}

func TestListenersDoNotHoldUpShutdown(t *testing.T) {
	t.Parallel()
	h, g := headtest.Start(t, head.Config{}), newGate()
	h.Serve("dev1", g.Registry)
	options := &mcp.ClientOptions{ToolListChangedHandler: func(context.Context, *mcp.ToolListChangedRequest) {}}
	session := must(mcp.NewClient(&mcp.Implementation{Name: "test"}, options).Connect(t.Context(), &mcp.StreamableClientTransport{
		Endpoint: "http://" + h.Addr() + "/mcp", HTTPClient: &http.Client{Transport: bearer(testkit.Token(h.Admin))}, MaxRetries: -1,
	}, nil))
	defer session.Close()
	tools := must(session.ListTools(t.Context(), nil)).Tools
	wait := tools[slices.IndexFunc(tools, func(tool *mcp.Tool) bool { return strings.HasSuffix(tool.Name, "wait") })]
	call := g.hold(func() string {
		result, err := session.CallTool(t.Context(), &mcp.CallToolParams{Name: wait.Name})
		return fmt.Sprint(string(must(json.Marshal(result))), err)
	})

	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	ended := beginShutdown(ctx, t, h)
	close(g.release)
	expect(t, "the tool call", <-call, "released")
	if err := <-ended; err != nil {
		t.Errorf("an idle MCP session used up the grace time: %v", err)
	}
}

func TestShutdownIsCutShort(t *testing.T) {
	t.Parallel()
	for _, by := range []string{"its context", "Close"} {
		h, g := headtest.Start(t, head.Config{}), newGate()
		h.Serve("dev1", g.Registry)
		direct := g.holdCall(h.Dial(h.Admin), "/dev1/gate/wait")
		overHTTP := g.hold(func() string { return fetch(h, h.Admin, "POST /call/dev1/gate/wait") })
		ctx, cancel := context.WithCancel(t.Context())
		ended := beginShutdown(ctx, t, h)
		if by == "Close" {
			check(h.Close())
		} else {
			cancel()
		}
		if err := <-ended; !errors.Is(err, context.Canceled) {
			t.Errorf("%s: Shutdown returned %v", by, err)
		}
		cancel()
		expect(t, by+": a mutation that may have run", <-direct, "UNAVAILABLE: ", "shut down")
		expect(t, by+": the same over HTTP", <-overHTTP, "503", `"retryable":false`)
		<-g.cancelled
	}
}

// The package's leak check shows that each leaves nothing behind.
func TestFailedStartSaysWhy(t *testing.T) {
	t.Parallel()
	const free = "127.0.0.1:0"
	twice := head.Command{Node: "a", Args: []string{"true"}}
	for want, config := range map[string]head.Config{
		"is busy":          {Listen: headtest.Start(t, head.Config{}).Addr(), Audit: io.Discard},
		"is not an origin": {Listen: free, Origins: []string{"example.com"}},
		"HostKey":          {Listen: free, HostKey: []byte("short")},
		"two commands":     {Listen: free, Commands: []head.Command{twice, twice}},
		"other than head":  {Listen: free, Commands: []head.Command{{Node: "head", Args: twice.Args}}},
		"needs Args":       {Listen: free, Commands: []head.Command{{Node: "a"}}},
	} {
		_, err := head.Listen(config)
		expect(t, "Listen", describe(err), want)
	}
}
