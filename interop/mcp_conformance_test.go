//go:build interop

package interop_test

import (
	"bytes"
	"context"
	"encoding/json"
	"io"
	"iter"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/head"
	"github.com/alknet-go/alknet/head/headtest"
	"github.com/alknet-go/alknet/internal/schema"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/registry"
)

// conformanceTools are those that the suite's scenarios call.
func conformanceTools(t *testing.T) *registry.Registry {
	const (
		text     = `{"type":"text","text":"some text"}`
		image    = `{"type":"image","mimeType":"image/png","data":"iVBORw0KGgo="}`
		audio    = `{"type":"audio","mimeType":"audio/wav","data":"UklGRg=="}`
		resource = `{"type":"resource","resource":{"uri":"test://one","mimeType":"text/plain","text":"some text"}}`
	)
	operations := registry.New()
	spec := func(name string) registry.OperationSpec {
		return registry.OperationSpec{Name: "/suite/test_" + name, Description: name, OutputSchema: []byte(`{"title":"` + schema.ToolResultTitle + `"}`)}
	}
	for name, content := range map[string]string{
		"simple_text": text, "image_content": image, "audio_content": audio, "embedded_resource": resource,
		"multiple_content_types": text + "," + image + "," + resource,
	} {
		testkit.Must(t, registry.Register(operations, spec(name), func(context.Context, struct{}) (json.RawMessage, error) {
			return json.RawMessage(`{"content":[` + content + `]}`), nil
		}))
	}
	testkit.Must(t, registry.Register(operations, spec("error_handling"), func(context.Context, struct{}) (any, error) {
		return nil, callproto.Errorf("NO_LUCK", "failed as asked")
	}))
	testkit.Must(t, registry.RegisterStream(operations, spec("tool_with_progress"), func(context.Context, struct{}) iter.Seq2[int, error] {
		return func(yield func(int, error) bool) { _ = yield(0, nil) && yield(50, nil) && yield(100, nil) }
	}))
	return operations
}

// forTheSuite adds what the suite cannot be told: the token, and the node and service in a tool's name.
func forTheSuite(t *testing.T, h *headtest.Head) string {
	proxy := httptest.NewServer(&httputil.ReverseProxy{FlushInterval: -1, Transport: &http.Transport{}, Rewrite: func(r *httputil.ProxyRequest) {
		r.Out.URL.Scheme, r.Out.URL.Host = "http", h.Addr()
		r.Out.Header.Set("Authorization", "Bearer "+testkit.Token(h.Admin))
		if r.Out.Body != nil {
			body, _ := io.ReadAll(r.Out.Body) // a cut body fails its scenario
			body = bytes.ReplaceAll(body, []byte(`"name":"test_`), []byte(`"name":"go__suite__test_`))
			r.Out.Body, r.Out.ContentLength = io.NopCloser(bytes.NewReader(body)), int64(len(body))
		}
	}})
	t.Cleanup(proxy.Close)
	return proxy.URL
}

func TestMCPConformance(t *testing.T) {
	t.Parallel()
	h := headtest.Start(t, head.Config{})
	h.Serve("go", conformanceTools(t))
	address := forTheSuite(t, h)
	const either = "server-initialize ping tools-list server-sse-multiple-streams "
	passed := regexp.MustCompile(`Passed: [1-9]\d*/\d+, 0 failed`)
	for path, scenarios := range map[string]string{
		"/mcp?compact": either,
		"/mcp": either + "tools-call-simple-text tools-call-image tools-call-audio tools-call-embedded-resource " +
			"tools-call-mixed-content tools-call-error tools-call-with-progress",
	} {
		for scenario := range strings.FieldsSeq(scenarios) {
			t.Run(path[1:]+"/"+scenario, func(t *testing.T) {
				suite := node(t, "", "--import", "./node20.js", "node_modules/@modelcontextprotocol/conformance/dist/index.js",
					"server", "--url", address+path, "--scenario", scenario)
				suite.Dir = "mcp/conformance"
				if said := output(t, suite); !passed.MatchString(said) {
					t.Error(said)
				}
			})
		}
	}
}

func TestAnAgentWorksWithTheCompactToolsAlone(t *testing.T) {
	t.Parallel()
	h := headtest.Start(t, head.Config{})
	worker := command(t, h.InviteRole("dev1", "worker"), testkit.Binary(t, "alknet-worker"), "--root", t.TempDir())
	serve(t, worker, h.Dial(h.Admin), "/dev1/bash/exec")
	agent := node(t, h.Admin, "mcp/agent.test.js")
	agent.Env = append(agent.Env, "ALKNET_CLI="+testkit.Binary(t, "alknet"))
	t.Log(output(t, agent))
}

func TestAServerOnAnOldPythonSDK(t *testing.T) {
	t.Parallel()
	const server = `from mcp.server.fastmcp import FastMCP
print("starting", flush=True)
server = FastMCP("old")
@server.tool()
def double(n: int) -> int:
    return 2 * n
server.run()
`
	h, root := headtest.Start(t, head.Config{}), t.TempDir()
	output(t, command(t, "", testkit.Tool(t, "python3"), "-m", "venv", filepath.Join(root, "venv")))
	output(t, command(t, "", filepath.Join(root, "venv/bin/pip"), "install", "--quiet", "mcp==1.8.1", "pydantic==2.11.4"))
	testkit.Must(t, os.WriteFile(filepath.Join(root, "server.py"), []byte(server), 0o600))
	worker := command(t, h.InviteRole("dev1", "worker"), testkit.Binary(t, "alknet-worker"), "--root", root, "--mcp", "old=venv/bin/python server.py")
	serve(t, worker, h.Dial(h.Admin), "/dev1/old/double")
	if said := output(t, alknet(t, h.Admin, "call", "/dev1/old/double", "n=21")); !strings.Contains(said, `"text":"42"`) {
		t.Error(said)
	}
}
