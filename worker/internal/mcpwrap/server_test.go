//go:build unix

package mcpwrap_test

import (
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"
	"go.uber.org/goleak"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/registry"
	"github.com/alknet-go/alknet/worker/internal/mcpwrap"
	"github.com/alknet-go/alknet/worker/internal/process"
)

func TestMain(m *testing.M) {
	if os.Getenv("BE_MCP_SERVER") != "" {
		serve()
		syscall.Exit(0) // the race detector would linger in os.Exit
	}
	goleak.VerifyTestMain(m)
}

// serve is the wrapped server.
func serve() {
	server := mcp.NewServer(&mcp.Implementation{Name: "test"}, nil)
	add := func(name string, run func(ctx context.Context, arguments json.RawMessage) string) {
		tool := &mcp.Tool{Name: name, InputSchema: map[string]any{"type": "object"}, Annotations: &mcp.ToolAnnotations{ReadOnlyHint: name == "echo"}}
		server.AddTool(tool, func(ctx context.Context, request *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
			text := run(ctx, request.Params.Arguments)
			return &mcp.CallToolResult{
				Content: []mcp.Content{&mcp.TextContent{Text: text}}, IsError: name == "fail",
				StructuredContent: map[string]any{"arguments": request.Params.Arguments},
			}, nil
		})
	}
	say := func(text string) func(context.Context, json.RawMessage) string {
		return func(context.Context, json.RawMessage) string { return text }
	}
	steps := make(chan string, 2)
	add("echo", func(_ context.Context, arguments json.RawMessage) string { return string(arguments) })
	add("fail", say("no luck"))
	add("odd name/1", say("odd"))
	add("pid", say(strconv.Itoa(os.Getpid())))
	add("environment", say(strings.Join(os.Environ(), " ")))
	add("step", func(context.Context, json.RawMessage) string { return <-steps })
	add("wait", func(ctx context.Context, _ json.RawMessage) string {
		steps <- "waiting"
		<-ctx.Done()
		steps <- "cancelled"
		return ""
	})
	add("crash", func(context.Context, json.RawMessage) string { panic("as asked") })
	add("grow", func(context.Context, json.RawMessage) string {
		server.RemoveTools("grow")
		add("grown", say("new"))
		return ""
	})
	_ = server.Run(context.Background(), &mcp.StdioTransport{})
}

type wrapped struct {
	*mcpwrap.Server
	t          *testing.T
	operations *registry.Registry
	changes    atomic.Int32
}

func wrap(t *testing.T, readOnly bool) *wrapped {
	t.Helper()
	w := &wrapped{t: t, operations: registry.New()}
	var err error
	w.Server, err = mcpwrap.Start(t.Context(), mcpwrap.Config{
		Site: process.Host{},
		Flag: fmt.Sprintf("tools=exec '%s'", os.Args[0]), Registry: w.operations, ReadOnly: readOnly,
		Env:    []string{"BE_MCP_SERVER=1", "ALKNET_URL=tls://alk_secret@127.0.0.1:1"},
		Logger: slog.New(slog.DiscardHandler), OnChange: func() { w.changes.Add(1) },
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(w.Close)
	return w
}

func (w *wrapped) call(ctx context.Context, tool, input string) (json.RawMessage, error) {
	return w.operations.Call(registry.WithCaller(ctx, acl.Identity{ID: "alice", Scopes: []string{"mcp:tools"}}), "/tools/"+tool, []byte(input))
}

func (w *wrapped) text(tool string) string {
	w.t.Helper()
	var result struct{ Content []struct{ Text string } }
	output, err := w.call(w.t.Context(), tool, "{}")
	if err != nil || json.Unmarshal(output, &result) != nil {
		w.t.Fatalf("%s: %s, %v", tool, output, err)
	}
	return result.Content[0].Text
}

func (w *wrapped) names() (names []string) {
	for _, spec := range w.operations.Specs() {
		names = append(names, strings.TrimPrefix(spec.Name, "/tools/"))
	}
	return names
}

func TestToolsBecomeOperations(t *testing.T) {
	t.Parallel()
	w := wrap(t, false)
	const want = `{"content":[{"type":"text","text":"{\"n\":9007199254740993}"}],"structuredContent":{"arguments":{"n":9007199254740993}}}`
	if output, err := w.call(t.Context(), "echo", `{"n":9007199254740993}`); string(output) != want {
		t.Errorf("echo: %s, %v", output, err)
	}
	if _, err := w.call(t.Context(), "fail", "{}"); callproto.CodeOf(err) != "TOOL_ERROR" || callproto.AsError(err).Message != "no luck" {
		t.Errorf("fail: %v", err)
	}
	stranger := registry.WithCaller(t.Context(), acl.Identity{ID: "bob", Scopes: []string{"fs:read"}})
	if _, err := w.operations.Call(stranger, "/tools/echo", []byte("{}")); callproto.CodeOf(err) != callproto.CodeForbidden {
		t.Errorf("without the scope: %v", err)
	}
	odd := slices.IndexFunc(w.names(), func(name string) bool { return strings.HasPrefix(name, "odd_name_1-") })
	if odd < 0 || w.text(w.names()[odd]) != "odd" {
		t.Errorf("operations: %q", w.names())
	}
	if environment := w.text("environment"); strings.Contains(environment, "alk_secret") || !strings.Contains(environment, "BE_MCP_SERVER") {
		t.Errorf("the server's environment: %s", environment)
	}
}

func TestReadOnlyKeepsOnlyReadOnlyTools(t *testing.T) {
	t.Parallel()
	if names := wrap(t, true).names(); !slices.Equal(names, []string{"echo"}) {
		t.Errorf("operations: %q", names)
	}
}

func TestAnAbortCancelsTheTool(t *testing.T) {
	t.Parallel()
	w := wrap(t, false)
	ctx, abort := context.WithCancel(t.Context())
	go w.call(ctx, "wait", "{}") //nolint:errcheck // it ends aborted
	first := w.text("step")
	abort()
	if second := w.text("step"); first != "waiting" || second != "cancelled" {
		t.Errorf("the tool was %s, then %s", first, second)
	}
}

func TestOperationsFollowTheServersList(t *testing.T) {
	t.Parallel()
	w := wrap(t, false)
	w.text("grow")
	testkit.Eventually(t, "the new list", func() bool { return w.changes.Load() > 0 && slices.Contains(w.names(), "grown") })
	if slices.Contains(w.names(), "grow") || w.text("grown") != "new" {
		t.Errorf("operations: %q", w.names())
	}
}

func TestACrashedServerIsStartedAgainAndCloseEndsIt(t *testing.T) {
	t.Parallel()
	w := wrap(t, false)
	_, err := w.call(t.Context(), "crash", "{}")
	if failure := callproto.AsError(err); callproto.CodeOf(err) != callproto.CodeUnavailable || failure.Retryable {
		t.Errorf("a call that may have run: %#v", failure)
	}
	testkit.Eventually(t, "a new server", func() bool {
		_, err := w.call(t.Context(), "echo", "{}")
		return err == nil
	})
	pid, _ := strconv.Atoi(w.text("pid"))
	w.Close()
	if _, err := syscall.Getpgid(pid); err == nil {
		t.Errorf("process %d outlived Close", pid)
	}
}

func TestABadFlagSaysWhatIsWrong(t *testing.T) {
	t.Parallel()
	for flag, words := range map[string]string{
		"npx server":      "NAME=COMMAND",
		"a/b=server":      "NAME=COMMAND",
		"tools=":          "NAME=COMMAND",
		"services=server": "choose another",
	} {
		_, err := mcpwrap.Start(t.Context(), mcpwrap.Config{Flag: flag, Site: process.Host{}, Registry: registry.New(), Logger: slog.New(slog.DiscardHandler)})
		if !strings.Contains(fmt.Sprint(err), words) {
			t.Errorf("%s: got %v, want %q", flag, err, words)
		}
	}
}
