//go:build unix

package mcpserve_test

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"image"
	"image/png"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/head"
	"github.com/alknet-go/alknet/head/headtest"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/internal/testkit/gatewaytest"
	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/worker"
)

// An agent uses the compact tools on the node dev1.
type agent struct {
	session
	head *headtest.Head
	root string
}

func compactSession(t *testing.T, h *headtest.Head, join, query string) session {
	return connect(t, &mcp.StreamableClientTransport{Endpoint: "http://" + h.Addr() + "/mcp?compact" + query, HTTPClient: httpClient(t, join), MaxRetries: -1})
}

func newAgent(t *testing.T, withoutOperations ...string) agent {
	a := agent{head: headtest.Start(t, head.Config{}), root: t.TempDir()}
	stock, err := worker.Open(worker.Config{Root: a.root, Environment: os.Environ()})
	testkit.Must(t, err)
	t.Cleanup(stock.Close)
	for _, operation := range withoutOperations {
		stock.Registry.Remove(operation)
	}
	a.head.Serve("dev1", stock.Registry)
	a.session = compactSession(t, a.head, a.head.Admin, "")
	return a
}

func (a agent) put(name, content string) {
	testkit.Must(a.t, os.MkdirAll(filepath.Dir(filepath.Join(a.root, name)), 0o700))
	testkit.Must(a.t, os.WriteFile(filepath.Join(a.root, name), []byte(content), 0o600))
}

// use returns the text of a call that must succeed, and be short.
func (s session) use(name, format string, args ...any) string {
	s.t.Helper()
	text, failed := s.call(name, fmt.Sprintf(format, args...))
	if failed || len(text) > 30_000 {
		s.t.Fatalf("%s %s gave %d bytes: %.300s", name, fmt.Sprintf(format, args...), len(text), text)
	}
	return text
}

func (s session) exactly(name, arguments, want string) {
	s.t.Helper()
	if text := s.use(name, "%s", arguments); text != want {
		s.t.Errorf("%s %s: got %.500q, want %q", name, arguments, text, want)
	}
}

// noted returns the value that a result's last note gives an argument, or "".
func noted(text, argument string) string {
	all := regexp.MustCompile(argument+`="?([^"\] ]+)`).FindAllStringSubmatch(text, -1)
	if all == nil {
		return ""
	}
	return all[len(all)-1][1]
}

func withoutNote(text string) string { return text[:strings.LastIndex(text, "\n[")+1] }

func (s session) toolNames() string {
	listed, err := s.ListTools(s.t.Context(), nil)
	testkit.Must(s.t, err)
	var names []string
	for _, tool := range listed.Tools {
		names = append(names, tool.Name)
		if properties, _ := tool.InputSchema.(map[string]any)["properties"].(map[string]any); properties["node"] == nil {
			s.t.Errorf("%s takes no node", tool.Name)
		}
	}
	text, _ := json.Marshal(listed)
	if len(text) > 12_000 || bytes.Contains(text, []byte(`"type":[`)) {
		s.t.Errorf("the list has %d bytes: %s", len(text), text)
	}
	s.t.Logf("%d tools take %d bytes", len(names), len(text))
	return strings.Join(names, " ")
}

func TestTheCompactListHasWhatTheIdentityCouldUse(t *testing.T) {
	t.Parallel()
	const everything = "nodes read write edit list search run job find describe query call"
	h := headtest.Start(t, head.Config{})
	all := []string{"*"}
	for _, c := range []struct{ join, query, want string }{
		{h.Admin, "", everything},
		{h.Admin, "&only=/web*/fs/readFile", "nodes read find describe query"},
		{h.InviteRole("reader", "reader"), "", "nodes read list search find describe query"},
		{h.Invite(acl.Identity{ID: "a", Allow: []string{"/dev*/*"}, Deny: []string{"/*/bash/*"}, Scopes: all}), "", "nodes read write edit list search find describe query call"},
		{h.Invite(acl.Identity{ID: "b", Allow: []string{"/*"}, Deny: []string{"/prod/*"}, Scopes: []string{api.ScopeExec}}), "", "nodes run job find describe query call"},
	} {
		if names := compactSession(t, h, c.join, c.query).toolNames(); names != c.want {
			t.Errorf("got %s, want %s", names, c.want)
		}
	}
	demo := gatewaytest.NewDemo(t)
	for i := range 20 {
		h.Serve(fmt.Sprint("n", i), demo.Registry)
	}
	s := compactSession(t, h, h.Admin, "")
	if names := s.toolNames(); names != everything {
		t.Errorf("with 20 nodes: %s", names)
	}
	s.want("read", `{"path":"a"}`, "several nodes", true)
	s.want("nodes", `{"node":"n19"}`, "n19\t", false)
	s.exactly("find", `{"query":"ADD numbers"}`, "demo/add (query) on n0, n1, n10 and 17 more: Add two numbers.\n")
}

func TestCompactToolsReachAnyOperation(t *testing.T) {
	t.Parallel()
	h, demo := headtest.Start(t, head.Config{}), gatewaytest.NewDemo(t)
	first := h.Serve("go", demo.Registry)
	s := compactSession(t, h, h.Admin, "")
	s.want("describe", `{"operation":"demo/add"}`, `"required":["a","b"]`, false)
	s.exactly("query", `{"node":null,"operation":"/go/demo/add","input":{"a":2,"b":3}}`, `{"sum":5}`)
	s.want("query", `{"operation":"demo/echo"}`, "use the tool call", true)
	s.want("query", `{"operation":"demo/count"}`, "use the tool call", true)
	s.want("call", `{"operation":"demo/count","input":{"to":2}}`, `"items":[1,2]`, false)
	s.want("call", `{"operation":"head/services/register"}`, "FORBIDDEN", true)
	s.want("call", `{"operation":"demo/echo","inputs":{}}`, "the arguments are input, node, operation", true)
	s.want("call", `{"operation":"demo/echo","node":"go/demo"}`, "not the name of a node", true)
	compactSession(t, h, h.Admin, "&only=/go/demo/add").want("call", `{"operation":"demo/echo"}`, "FORBIDDEN", true)

	long := fmt.Sprintf(`{"text":%q}`, strings.Repeat("é1", 30_000))
	var whole string
	text := s.use("call", `{"operation":"demo/echo","input":%s}`, long)
	for noted(text, "more") != "" {
		whole += strings.TrimSuffix(withoutNote(text), "\n")
		text = s.use("query", `{"more":%q}`, noted(text, "more"))
	}
	if whole+text != long {
		t.Errorf("the parts have %d of %d bytes", len(whole+text), len(long))
	}

	_ = first.Close()
	testkit.Eventually(t, "the node to go", func() bool { return strings.HasPrefix(s.use("nodes", "{}"), "No such") })
	h.Serve("other", demo.Registry)
	for range 2 {
		s.want("call", `{"operation":"demo/echo"}`, "the node go has gone", true)
	}
	s.exactly("query", `{"node":"other","operation":"demo/add","input":{"a":2,"b":3}}`, `{"sum":5}`)
	s.exactly("query", `{"operation":"demo/add","input":{"a":2,"b":3}}`, `{"sum":5}`)
}

func TestCompactFiles(t *testing.T) {
	t.Parallel()
	a := newAgent(t)
	a.put(".git/HEAD", "needle")
	a.put(".gitignore", "out\n")
	a.put("out/built", "needle")
	a.use("write", `{"path":"src/a.txt","content":"1\n2\n3\n4\n5\nneedle\nneedle 2\n8\n"}`)
	a.exactly("list", `{"recursive":true}`, ".gitignore\t4 bytes\nsrc/\nsrc/a.txt\t28 bytes\n")
	a.exactly("search", `{"query":"needle","context":1}`, "src/a.txt-5-5\nsrc/a.txt:6:needle\nsrc/a.txt:7:needle 2\nsrc/a.txt-8-8\n")
	a.exactly("edit", `{"path":"src/a.txt","oldText":"needle 2","newText":"1"}`, "Edited src/a.txt on dev1, from line 7:\n3\t3\n4\t4\n5\t5\n6\tneedle\n7\t1\n8\t8\n")
	a.exactly("read", `{"path":"src/a.txt","startLine":6,"lineCount":1}`, "6\tneedle\n[The file has 21 bytes. Read on with startLine=7]")
	a.want("write", `{"path":"src/a.txt","content":null}`, "content is missing", true)
	a.want("read", `{"path":"src/a.txt","startLine":"x"}`, "startLine must be of the type integer", true)

	a.put("latin", "caf\xe9\r\n")
	a.want("read", `{"path":"latin"}`, "1\tcafé\n[The file is not UTF-8", false)
	a.put("binary", "\x00\x01")
	a.want("read", `{"path":"binary"}`, "00 01", false)

	a.put("lines", strings.Repeat("x\n", 20_000))
	count := 0
	for line := "1"; line != ""; {
		text := a.use("read", `{"path":"lines","startLine":%s}`, line)
		count += strings.Count(text, "\tx\n")
		line = noted(text, "startLine")
	}
	a.put("wide", "a\n"+strings.Repeat("語", 30_000))
	text := a.use("read", `{"path":"wide","startLine":2}`)
	characters := strings.Count(text, "語")
	for noted(text, "byteOffset") != "" {
		text = a.use("read", `{"path":"wide","byteOffset":%s}`, noted(text, "byteOffset"))
		characters += strings.Count(text, "語")
	}
	if count != 20_000 || characters != 30_000 {
		t.Errorf("reading on gave %d lines and %d characters", count, characters)
	}

	var picture bytes.Buffer
	testkit.Must(t, (&png.Encoder{CompressionLevel: png.NoCompression}).Encode(&picture, image.NewGray(image.Rect(0, 0, 200, 200))))
	a.put("picture", picture.String())
	result, err := a.CallTool(t.Context(), &mcp.CallToolParams{Name: "read", Arguments: map[string]any{"path": "picture"}})
	testkit.Must(t, err)
	if shown, ok := result.Content[0].(*mcp.ImageContent); !ok || shown.MIMEType != "image/png" || !bytes.Equal(shown.Data, picture.Bytes()) {
		t.Errorf("a PNG came as %T", result.Content[0])
	}
}

func TestCompactCommands(t *testing.T) {
	t.Parallel()
	for name, without := range map[string][]string{"with jobs": nil, "without jobs": {api.OpJobRead, api.OpJobs}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			a := newAgent(t, without...)
			a.exactly("run", `{"command":"cat; printf '\\033[31mFAIL\\033[0m caf\\351' >&2; exit 3"}`, "FAIL café\n[exit code 3]")
			a.exactly("job", `{}`, "There are no jobs.")
			a.want("run", `{"command":"true","cwd":"missing"}`, "FILE_NOT_FOUND", true)

			text := a.use("run", `{"command":"seq 1 30000"}`)
			start, end, _ := strings.Cut(text, "[")
			if !strings.HasSuffix(end, "\n29999\n30000\n[exit code 0]") {
				t.Errorf("long output ends with %q", text[len(text)-50:])
			}
			id, whole := noted(text, "id"), start
			for noted(text, "offset") != "" {
				text = a.use("job", `{"id":%q,"offset":%s}`, id, noted(text, "offset"))
				whole += withoutNote(text)
			}
			for i, line := range strings.Fields(whole + " 30001") {
				if line != fmt.Sprint(i+1) {
					t.Fatalf("line %d is %q", i+1, line)
				}
			}

			id = noted(a.use("run", `{"command":"while read n; do echo $((n*2)); done; echo bye","wait":0}`), "id")
			a.want("job", fmt.Sprintf(`{"id":%q,"input":"21\n"}`, id), "42\n[Still running", false)
			a.exactly("job", fmt.Sprintf(`{"id":%q,"eof":true,"wait":50}`, id), "bye\n[exit code 0]")

			id = noted(a.use("run", `{"command":"yes","wait":0.2}`), "id")
			a.want("job", fmt.Sprintf(`{"id":%q,"stop":true}`, id), "[stopped]", false)

			ctx, cancel := context.WithCancel(t.Context())
			go a.CallTool(ctx, &mcp.CallToolParams{Name: "run", Arguments: map[string]any{"command": "sleep 600"}}) //nolint:errcheck // it ends cancelled
			testkit.Eventually(t, "the command", func() bool { return strings.Contains(a.use("job", "{}"), "running\t\"sleep") })
			cancel()
			testkit.Eventually(t, "its end", func() bool { return strings.Contains(a.use("job", "{}"), "stopped\t\"sleep") })
		})
	}
}

func TestRunNeedsOnlyExec(t *testing.T) {
	t.Parallel()
	a := newAgent(t, api.OpSpawn)
	a.exactly("run", `{"command":"echo a; exit 1"}`, "a\n[exit code 1]")
	a.want("run", `{"command":"true","node":"dev2"}`, "dev2", true)
	compactSession(t, a.head, a.head.InviteRole("reader", "reader"), "").want("run", `{"command":"true"}`, "FORBIDDEN", true)
}
