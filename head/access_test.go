package head_test

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/head"
	"github.com/alknet-go/alknet/head/headtest"
	"github.com/alknet-go/alknet/registry"
)

// Every path is really served, so a near miss fails only if it is refused.
var served = strings.Fields(`
	/dev1/fs/readFile /dev1/bash/exec /dev1/fsx/readFile /dev1/xfs/readFile /dev1/FS/readFile /dev1/bash/fs /dev1/fs/bash
	/dev1/bash2/exec /dev1/agent/chat /dev1/sessions/list /dev1/notify/alert
	/dev10/fs/readFile /xdev1/bash/exec /Dev1/tools/run /dev/dev1/run /fs/tools/run /bash/tools/run
	/head/agent/chat /head/agents/chat /head/sessions/list /head/sessions/agent /head/session/list /head2/agent/chat /ahead/sessions/list
	/browser-1/notify/alert /browser-1/notify/alerts /browser-1/notify/aler /browser-1/notify/alert.all /browser-10/notify/alert`)

// The rows of the ACL table in the protocol's specification.
var specificationRows = map[string]string{
	"/dev1/*": `/dev1/fs/readFile /dev1/bash/exec /dev1/fsx/readFile /dev1/xfs/readFile /dev1/FS/readFile /dev1/bash/fs /dev1/fs/bash
		/dev1/bash2/exec /dev1/agent/chat /dev1/sessions/list /dev1/notify/alert`,
	"/*/fs/*":                 "/dev1/fs/readFile /dev1/fs/bash /dev10/fs/readFile",
	"/*/bash/*":               "/dev1/bash/exec /dev1/bash/fs /xdev1/bash/exec",
	"/head/agent/*":           "/head/agent/chat",
	"/head/sessions/*":        "/head/sessions/list /head/sessions/agent",
	"/browser-1/notify/alert": "/browser-1/notify/alert",
}

func serveAll(t *testing.T, h *headtest.Head, paths []string) {
	byNode := map[string][]string{}
	for _, path := range paths {
		node, name, _ := strings.Cut(path[1:], "/")
		byNode[node] = append(byNode[node], "/"+name)
	}
	workers := h.Invite(acl.Identity{ID: "workers", Nodes: []string{"*"}})
	for node, names := range byNode {
		if node == "head" {
			check(h.Register(t.Context(), answering(names...)))
		} else {
			check(h.Dial(workers).Register(t.Context(), client.Node{Name: node, Registry: answering(names...)}))
		}
	}
}

func spellings(path string) []string {
	all := []string{path, path[1:]}
	if !strings.Contains(path, ".") {
		all = append(all, strings.ReplaceAll(path[1:], "/", "."))
	}
	if short, ok := strings.CutPrefix(path, "/head/"); ok {
		all = append(all, "/"+short)
	}
	return all
}

func TestSpecificationTable(t *testing.T) {
	t.Parallel()
	h := headtest.Start(t, head.Config{})
	serveAll(t, h, served)
	identities := 0
	verify := func(identity acl.Identity, may func(path string) bool) {
		identities++
		identity.ID = fmt.Sprint("user", identities)
		join := h.Invite(identity)
		c := h.Dial(join)
		listed := must(c.Operations(t.Context()))
		for _, path := range served {
			what, answer, status := fmt.Sprint(identity.Allow, " less ", identity.Deny, ": ", path), "FORBIDDEN", "403"
			if may(path) {
				answer, status = identity.ID, "200"
			}
			for _, name := range spellings(path) {
				if got, _, _ := strings.Cut(outcome(c, name), ":"); got != answer {
					t.Errorf("%s as %s: got %s, want %s", what, name, got, answer)
				}
			}
			expect(t, what+" over HTTP", fetch(h, join, "POST /call"+path), status, answer)
			shown := slices.ContainsFunc(listed, func(spec registry.OperationSpec) bool { return spec.Name == path })
			if _, err := c.Schema(t.Context(), path); shown != may(path) || (err == nil) != may(path) {
				t.Errorf("%s: listed %v, schema's error %v", what, shown, err)
			}
		}
	}
	verify(acl.Identity{Scopes: []string{"*"}}, func(string) bool { return false })
	for glob, matches := range specificationRows {
		matched := func(path string) bool { return slices.Contains(strings.Fields(matches), path) }
		verify(acl.Identity{Allow: []string{glob}}, matched)
		verify(acl.Identity{Allow: []string{"/*"}, Deny: []string{glob}}, func(path string) bool { return !matched(path) })
	}
}

func TestRoles(t *testing.T) {
	t.Parallel()
	h := headtest.Start(t, head.Config{})
	serveAll(t, h, strings.Fields("/dev1/fs/readFile /dev1/search/query /dev1/fs/writeFile /dev1/bash/exec"))
	reader, worker := h.Dial(h.InviteRole("ann", "reader")), h.Dial(h.InviteRole("dev2", "worker"))
	for path, want := range map[string]string{
		"/dev1/fs/readFile": "ann", "/dev1/search/query": "ann", "/dev1/fs/writeFile": "FORBIDDEN", "/dev1/bash/exec": "FORBIDDEN",
	} {
		expect(t, "the reader on "+path, outcome(reader, path)+":", want+":")
		expect(t, "the worker on "+path, outcome(worker, path), "FORBIDDEN")
	}
	for name, c := range map[string]*client.Client{"ann": reader, "dev20": worker, "head": h.Dial(h.Admin)} {
		if err := c.Register(t.Context(), client.Node{Name: name, Registry: answering("/a/b")}); callproto.CodeOf(err) != callproto.CodeForbidden {
			t.Errorf("registering %s: %v", name, err)
		}
	}
}

func TestOwnOperationsHaveRequirementsAndCallWorkers(t *testing.T) {
	t.Parallel()
	h := headtest.Start(t, head.Config{})
	h.Serve("dev1", answering("/a/who"))
	operations := registry.New()
	check(registry.Register(operations, registry.OperationSpec{Name: "/agent/ask", AccessControl: acl.AccessControl{RequiredScopes: []string{"ask"}}},
		func(ctx context.Context, _ struct{}) (string, error) {
			seen, err := client.Call[string](ctx, h.Client(), "/dev1/a/who", nil)
			return registry.Caller(ctx).ID + " through " + seen, err
		}))
	check(h.Register(t.Context(), operations))
	for id, row := range map[string][2]string{"ann": {"ask", "ann through head"}, "bob": {"asks", `lacks the scope "ask"`}} {
		c := h.Dial(h.Invite(acl.Identity{ID: id, Allow: []string{"/head/agent/*"}, Scopes: row[:1]}))
		expect(t, id, outcome(c, "/head/agent/ask"), row[1])
	}
	expect(t, "a built-in's name", describe(h.Register(t.Context(), answering("/services/whoami"))), "built into the head")
}

func TestWhatThePortServes(t *testing.T) {
	t.Parallel()
	h := headtest.Start(t, head.Config{Origins: []string{"https://app.example.com"}})
	for request, want := range map[string]string{
		"GET /": "<title>", "GET /client/alknet.js": "export", "GET /healthz": "200 OK\nok", "GET /readyz": "200 OK\nok",
		"GET /openapi.json": "401", "POST /mcp": "401", "POST /call/head/services/whoami": "401", "GET /metrics": "401",
		"GET /debug/pprof/": "404", "GET /host_key": "404",
	} {
		expect(t, "a stranger's "+request, fetch(h, "", request), want)
	}
	for origin, want := range map[string]string{"https://app.example.com": "200 OK", "https://app.example.com.test": "403"} {
		expect(t, origin, fetch(h, h.Admin, "GET /openapi.json", "Origin", origin), want)
	}
}
