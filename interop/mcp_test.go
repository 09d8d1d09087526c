package interop_test

import (
	"context"
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/head"
	"github.com/alknet-go/alknet/head/headtest"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/internal/testkit/gatewaytest"
	"github.com/alknet-go/alknet/registry"
)

// visitorSwitch has one operation, which makes the node "visitor" come or go.
func visitorSwitch(t *testing.T, h *headtest.Head) *registry.Registry {
	type wish struct {
		Present bool `json:"present"`
	}
	visitor, served := h.Dial(h.InviteRole("visitor", "worker")), client.Node{Name: "visitor", Registry: gatewaytest.NewDemo(t).Registry}
	operations := registry.New()
	err := registry.Register(operations, registry.OperationSpec{Name: "/visitor/set"}, func(ctx context.Context, in wish) (wish, error) {
		if in.Present {
			return in, visitor.Register(ctx, served)
		}
		return in, visitor.Close()
	})
	if err != nil {
		t.Fatal(err)
	}
	return operations
}

func TestOfficialClient(t *testing.T) {
	t.Parallel()
	for _, transport := range []string{"http", "stdio"} {
		t.Run(transport, func(t *testing.T) {
			t.Parallel()
			h := headtest.Start(t, head.Config{})
			libraries, _ := gatewaytest.LibrarySchemas(t)
			h.Serve("go", gatewaytest.NewDemo(t).Registry)
			h.Serve("schemas", libraries)
			offerAwkwardSchemas(t, h)
			h.Serve("control", visitorSwitch(t, h))
			tests := node(t, h.Invite(acl.Identity{ID: "alice", Allow: []string{"/*"}}), "mcp/tools.test.js")
			if transport == "stdio" {
				tests.Env = append(tests.Env, "ALKNET_CLI="+testkit.Binary(t, "alknet"))
			}
			output(t, tests)
		})
	}
}

func TestFilesystemServer(t *testing.T) {
	t.Parallel()
	h := headtest.Start(t, head.Config{})
	throughMCP := node(t, h.Admin, "mcp/worker.test.js")
	root, outside := t.TempDir(), filepath.Join(t.TempDir(), "outside.txt")
	if err := os.WriteFile(outside, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	server := filepath.Join(testkit.Root(), "interop", "node_modules", ".bin", "mcp-server-filesystem")
	worker := command(t, h.InviteRole("dev1", "worker"), testkit.Binary(t, "alknet-worker"), "--root", root, "--mcp", "files='"+server+"' .")
	serve(t, worker, h.Dial(h.Admin), "/dev1/files/write_file")

	output(t, alknet(t, h.Admin, "call", "/dev1/files/write_file", "path=note.txt", "content=héllo"))
	if text, err := os.ReadFile(filepath.Join(root, "note.txt")); string(text) != "héllo" {
		t.Errorf("the file holds %q, %v", text, err)
	}
	reader := h.Invite(acl.Identity{ID: "alice", Allow: []string{"/dev1/files/read_*"}, Scopes: []string{"mcp:files"}})
	var result struct{ StructuredContent struct{ Content string } }
	read := output(t, alknet(t, reader, "call", "/dev1/files/read_text_file", "path=note.txt"))
	if json.Unmarshal([]byte(read), &result) != nil || result.StructuredContent.Content != "héllo" {
		t.Errorf("read %s", read)
	}
	spec, err := h.Dial(reader).Schema(t.Context(), "/dev1/files/read_text_file")
	if spec.Type != registry.Query || !strings.Contains(string(spec.OutputSchema), `"content":{"type":"string"}`) {
		t.Errorf("a read-only tool is a %s that gives %s, %v", spec.Type, spec.OutputSchema, err)
	}
	wantFailure(t, alknet(t, reader, "call", "/dev1/files/write_file", `{"path":"note.txt","content":""}`), "FORBIDDEN")
	wantFailure(t, alknet(t, reader, "call", "/dev1/files/read_text_file", `{"path":7}`), "INVALID_INPUT")
	wantFailure(t, alknet(t, reader, "call", "/dev1/files/read_text_file", "path="+outside), "TOOL_ERROR")
	output(t, throughMCP)
}
