package mcpserve_test

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"
	"go.uber.org/goleak"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/gateway/internal/mcpserve"
	"github.com/alknet-go/alknet/head"
	"github.com/alknet-go/alknet/head/headtest"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/internal/testkit/gatewaytest"
	"github.com/alknet-go/alknet/registry"
)

// These tests use the Go SDK's client, which speaks the newest version of MCP.
// Those in /interop use the TypeScript SDK's, which speaks the one with sessions.

func TestMain(m *testing.M) {
	goleak.VerifyTestMain(m, goleak.IgnoreAnyFunction(gatewaytest.PatternClock))
}

type bearer struct {
	http.Transport
	token string
}

func (b *bearer) RoundTrip(request *http.Request) (*http.Response, error) {
	request = request.Clone(request.Context())
	request.Header.Set("Authorization", "Bearer "+b.token)
	return b.Transport.RoundTrip(request)
}

func httpClient(t *testing.T, join string) *http.Client {
	c := &http.Client{Transport: &bearer{token: testkit.Token(join)}}
	t.Cleanup(c.CloseIdleConnections)
	return c
}

func overHTTP(t *testing.T, h *headtest.Head, join string) mcp.Transport {
	return &mcp.StreamableClientTransport{Endpoint: "http://" + h.Addr() + "/mcp", HTTPClient: httpClient(t, join), MaxRetries: -1}
}

func overStdio(t *testing.T, h *headtest.Head, join string) mcp.Transport {
	in, requests := io.Pipe()
	answers, out := io.Pipe()
	c, ended := h.Dial(join), make(chan error)
	go func() { ended <- mcpserve.ServeStdio(context.Background(), c, mcpserve.Offer{}, in, out) }()
	t.Cleanup(func() {
		if err := <-ended; err != nil {
			t.Errorf("at the end of its input the server said: %v", err)
		}
	})
	return &mcp.IOTransport{Reader: answers, Writer: requests}
}

type session struct {
	*mcp.ClientSession
	t       *testing.T
	changed chan struct{}
}

func connect(t *testing.T, transport mcp.Transport) session {
	t.Helper()
	s := session{t: t, changed: make(chan struct{}, 100)}
	options := &mcp.ClientOptions{ToolListChangedHandler: func(context.Context, *mcp.ToolListChangedRequest) { s.changed <- struct{}{} }}
	var err error
	if s.ClientSession, err = mcp.NewClient(&mcp.Implementation{Name: "test"}, options).Connect(t.Context(), transport, nil); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = s.Close() })
	if version := s.InitializeResult().ProtocolVersion; version < "2026-07-28" {
		t.Fatalf("the client fell back to version %s", version)
	}
	return s
}

func (s session) call(name, arguments string) (text string, failed bool) {
	s.t.Helper()
	result, err := s.CallTool(s.t.Context(), &mcp.CallToolParams{Name: name, Arguments: json.RawMessage(arguments)})
	if err != nil {
		s.t.Fatal(err)
	}
	return result.Content[0].(*mcp.TextContent).Text, result.IsError
}

func (s session) want(name, arguments, words string, wantFailure bool) {
	s.t.Helper()
	if text, failed := s.call(name, arguments); failed != wantFailure || !strings.Contains(text, words) {
		s.t.Errorf("%s %s: got %.300s (failed: %v), want %s", name, arguments, text, failed, words)
	}
}

func (s session) toolsByPath() map[string]*mcp.Tool {
	s.t.Helper()
	tools := map[string]*mcp.Tool{}
	for tool, err := range s.Tools(s.t.Context(), nil) {
		if err != nil || tools[tool.Title] != nil {
			s.t.Fatal(tool, err)
		}
		tools[tool.Title] = tool
	}
	return tools
}

func TestToolsOverBothTransports(t *testing.T) {
	t.Parallel()
	for name, over := range map[string]func(*testing.T, *headtest.Head, string) mcp.Transport{"http": overHTTP, "stdio": overStdio} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			h, demo := headtest.Start(t, head.Config{}), gatewaytest.NewDemo(t)
			h.Serve("go", demo.Registry)
			s := connect(t, over(t, h, h.Invite(acl.Identity{ID: "alice", Allow: []string{"/*"}, Nodes: []string{"*"}})))

			s.want("go__demo__echo", `{"n":9007199254740993}`, `{"n":9007199254740993}`, false)
			s.want("go__demo__caller", `{}`, `"alice"`, false)
			s.want("go__demo__secret", `{}`, "FORBIDDEN", true)
			s.want("go__demo__count", `{}`, "INVALID_INPUT", true)
			s.want("go__demo__count", `{"to":1,"thenFail":true}`, `{"items":[1],"complete":false,"error":{"code":"LOST_COUNT"`, true)
			s.want("go__demo__flood", `{}`, "over 262144 bytes", false)
			s.want("go__demo__released", `{}`, "true", false)
			if _, err := s.CallTool(t.Context(), &mcp.CallToolParams{Name: "head__services__register"}); !strings.Contains(fmt.Sprint(err), "unknown tool") {
				t.Errorf("registering: %v", err)
			}

			ctx, cancel := context.WithCancel(t.Context())
			go s.CallTool(ctx, &mcp.CallToolParams{Name: "go__demo__wait"}) //nolint:errcheck // it ends cancelled
			s.want("go__demo__waiting", `{}`, "true", false)
			cancel()
			s.want("go__demo__released", `{}`, "true", false)

			visitor := h.Serve("visitor", demo.Registry)
			testkit.Eventually(t, "word of the new node", func() bool { return len(s.changed) > 0 && s.toolsByPath()["/visitor/demo/add"] != nil })
			<-s.changed
			_ = visitor.Close()
			testkit.Eventually(t, "word that it left", func() bool { return len(s.changed) > 0 && s.toolsByPath()["/visitor/demo/add"] == nil })
		})
	}
}

func TestSchemasThatLibrariesWriteAreEnforcedAsTools(t *testing.T) {
	t.Parallel()
	h := headtest.Start(t, head.Config{})
	operations, samples := gatewaytest.LibrarySchemas(t)
	h.Serve("schemas", operations)
	s := connect(t, overStdio(t, h, h.Admin))
	tools := s.toolsByPath()
	for _, sample := range samples {
		tool := tools["/schemas"+sample.Path]
		format := "%s"
		if required := fmt.Sprint(tool.InputSchema.(map[string]any)["required"]); required == "[input]" {
			format = `{"input":%s}`
		}
		for i, input := range append(sample.Accept, sample.Refuse...) {
			if text, failed := s.call(tool.Name, fmt.Sprintf(format, input)); failed != (i >= len(sample.Accept)) {
				t.Errorf("%s with %s: %s", sample.Name, input, text)
			}
		}
	}
}

func TestALongListComesInPages(t *testing.T) {
	t.Parallel()
	h, operations := headtest.Start(t, head.Config{}), registry.New()
	const count = 1010
	for i := range count {
		if err := registry.Register(operations, registry.OperationSpec{Name: fmt.Sprint("/many/op", i)}, gatewaytest.Echo); err != nil {
			t.Fatal(err)
		}
	}
	h.Serve("go", operations)
	s := connect(t, overHTTP(t, h, h.Admin))
	first, err := s.ListTools(t.Context(), nil)
	if err != nil {
		t.Fatal(err)
	}
	second, err := s.ListTools(t.Context(), &mcp.ListToolsParams{Cursor: first.NextCursor})
	if err != nil {
		t.Fatal(err)
	}
	paths := map[string]bool{}
	for _, tool := range append(first.Tools, second.Tools...) {
		if strings.HasPrefix(tool.Title, "/go/") {
			paths[tool.Title] = true
		}
	}
	if len(first.Tools) != 1000 || second.NextCursor != "" || len(paths) != count {
		t.Errorf("pages of %d and %d tools hold %d of the operations", len(first.Tools), len(second.Tools), len(paths))
	}
}

func TestStdioOutlivesTheHead(t *testing.T) {
	t.Parallel()
	h := headtest.Start(t, head.Config{})
	s := connect(t, overStdio(t, h, h.Admin))
	_ = h.Close()
	s.want("head__services__whoami", `{}`, "UNAVAILABLE", true)
	h.Restart()
	testkit.Eventually(t, "word that the tools may have changed", func() bool { return len(s.changed) > 0 })
	s.want("head__services__whoami", `{}`, `"admin"`, false)
}
