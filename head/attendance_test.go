package head_test

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/head"
	"github.com/alknet-go/alknet/head/headtest"
	"github.com/alknet-go/alknet/internal/discovery"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/registry"
)

var withOffline = client.NodeQuery{Offline: true}

func inviteMachine(h *headtest.Head, name string) string {
	return h.Invite(acl.Identity{ID: name, Nodes: []string{name}})
}

// joinAs serves a node that claims a role, until the returned client is closed.
func joinAs(h *headtest.Head, join, name, role string) *client.Client {
	c := h.Dial(urlAt(h, testkit.Token(join)))
	check(c.Register(context.Background(), client.Node{Name: name, Registry: answering("/t/who"), Claims: map[string]string{"role": role}}))
	return c
}

// awaitRoll waits for a list such as "a:online b:gone c:never", and returns its nodes.
func awaitRoll(t *testing.T, c *client.Client, query client.NodeQuery, want string) (nodes []client.NodeInfo) {
	t.Helper()
	var states []string
	defer func() {
		if t.Failed() {
			t.Log("the last list was", states)
		}
	}()
	testkit.Eventually(t, "the nodes "+want, func() bool {
		nodes, states = must(discovery.Collect(c.SelectNodes(t.Context(), query))), nil
		for _, node := range nodes {
			switch {
			case !node.Offline:
				states = append(states, node.Name+":online")
			case node.LastSeen.IsZero():
				states = append(states, node.Name+":never")
			default:
				states = append(states, node.Name+":gone")
			}
		}
		return strings.Join(states, " ") == want
	})
	return nodes
}

func TestOfflineMachinesAreListedForThoseWhoMayReachThem(t *testing.T) {
	t.Parallel()
	h := headtest.Start(t, head.Config{State: t.TempDir()})
	admin := h.Dial(h.Invite(acl.Identity{ID: "ops", Allow: everything}))
	joinAs(h, inviteMachine(h, "web-1"), "web-1", "web")
	check(joinAs(h, inviteMachine(h, "web-2"), "web-2", "web").Close())
	check(joinAs(h, inviteMachine(h, "db-1"), "db-1", "db").Close())
	inviteMachine(h, "web-3")
	check(joinAs(h, h.Invite(acl.Identity{ID: "runners", Nodes: []string{"ci-*"}}), "ci-1", "ci").Close())
	h.Invite(acl.Identity{ID: "brief", Nodes: []string{"brief"}, Expires: time.Now().Add(time.Second)})

	awaitRoll(t, admin, withOffline, "db-1:gone web-1:online web-2:gone web-3:never")
	awaitRoll(t, admin, client.NodeQuery{}, "web-1:online")
	awaitRoll(t, admin, client.NodeQuery{Offline: true, Names: []string{"*-3", "db*"}}, "db-1:gone web-3:never")
	awaitRoll(t, admin, client.NodeQuery{Offline: true, Claims: map[string]string{"role": "web"}}, "web-1:online web-2:gone")
	_, err := discovery.Collect(admin.SelectNodes(t.Context(), client.NodeQuery{Claims: map[string]string{"a b": ""}}))
	expect(t, "a bad claim", describe(err), string(callproto.CodeInvalidInput))

	var paged []string
	for query := (map[string]any{"offline": true, "limit": 1}); query["after"] != ""; {
		page := must(client.Call[discovery.Nodes](t.Context(), admin, "/head/services/nodes", query))
		paged, query["after"] = append(paged, page.Nodes[0].Name), page.Next
	}
	if !slices.Equal(paged, []string{"db-1", "web-1", "web-2", "web-3"}) {
		t.Errorf("the pages held %v", paged)
	}

	for i, narrow := range []struct {
		identity acl.Identity
		want     string
	}{
		{acl.Identity{}, ""},
		{acl.Identity{Allow: []string{"/db-*/t/*"}}, "db-1:gone"},
		{acl.Identity{Allow: everything, Deny: []string{"/db-*/*", "/web-3/*"}}, "web-1:online web-2:gone"},
		{acl.Identity{Allow: []string{"/*/other/*"}}, "web-3:never"}, // the rest have shown that they offer none of it
	} {
		narrow.identity.ID = fmt.Sprint("narrow", i)
		awaitRoll(t, h.Dial(h.Invite(narrow.identity)), withOffline, narrow.want)
	}

	scrape := func(id string, allow ...string) string {
		return fetch(h, h.Invite(acl.Identity{ID: id, Allow: append(allow, "/head/metrics/read"), Scopes: []string{"metrics:read"}}), "GET /metrics")
	}
	counts, named := scrape("counts"), scrape("named", "/web-*/services/list")
	expect(t, "the metrics", counts, "alknet_nodes_expected 4\n", "alknet_nodes_offline 3\n")
	expect(t, "the metrics", named, `alknet_node_up{node="web-1"} 1`, `alknet_node_up{node="web-3"} 0`, `last_seen_timestamp_seconds{node="web-2"} 1.`)
	if strings.Contains(counts, "node=") || strings.Contains(named, "db-1") {
		t.Error("the metrics name a node that is out of their reader's reach")
	}

	check(h.Revoke("web-2"))
	check(os.WriteFile(filepath.Join(h.State, "identities", "web-1.toml"), []byte("broken"), 0o600))
	awaitRoll(t, admin, withOffline, "db-1:gone web-1:gone web-3:never")
}

func TestAnOfflineMachineWithManyOperationsKeepsItsScopes(t *testing.T) {
	t.Parallel()
	h := headtest.Start(t, head.Config{})
	operations := registry.New()
	for i := range 400 {
		spec := registry.OperationSpec{Name: fmt.Sprint("/tools/one_of_many_", i), AccessControl: acl.AccessControl{RequiredScopesAny: []string{"a", "b"}}}
		check(registry.Register(operations, spec, func(context.Context, any) (any, error) { return 0, nil }))
	}
	machine := h.Dial(inviteMachine(h, "big"))
	check(machine.Register(t.Context(), client.Node{Name: "big", Registry: operations}))
	check(machine.Close())
	awaitRoll(t, h.Dial(h.Invite(acl.Identity{ID: "b", Allow: everything, Scopes: []string{"b"}})), withOffline, "big:gone")
	awaitRoll(t, h.Dial(h.Invite(acl.Identity{ID: "c", Allow: everything, Scopes: []string{"c"}})), withOffline, "")
}

func TestAHeadWithoutAFolderExpectsWhatItInvited(t *testing.T) {
	t.Parallel()
	h := must(head.Listen(head.Config{Listen: "127.0.0.1:0"}))
	defer h.Close()
	c := must(client.Dial(t.Context(), client.Config{URL: must(h.Invite(acl.Identity{ID: "dev", Nodes: []string{"dev"}}))}))
	defer c.Close()
	awaitRoll(t, c, withOffline, "dev:never")
}

func TestLastSeenOutlastsARestartAndReachesAHeadThatWasDown(t *testing.T) {
	p := startPair(t)
	ops, first, second := p.a.Invite(acl.Identity{ID: "ops", Allow: everything}), inviteMachine(p.a, "web-1"), inviteMachine(p.a, "web-2")
	stranger := p.a.Invite(acl.Identity{ID: "stranger", Allow: []string{"/*/other/*"}})
	at := func(h *headtest.Head) *client.Client { return h.Dial(urlAt(h, testkit.Token(ops))) }
	one, two := joinAs(p.a, first, "web-1", "old"), joinAs(p.a, second, "web-2", "web")
	awaitRoll(t, at(p.b), withOffline, "web-1:online web-2:online")
	check(two.Close())
	awaitRoll(t, at(p.b), withOffline, "web-1:online web-2:gone")

	// While one head is down, a machine comes back with other claims and leaves again.
	check(p.b.Close())
	check(one.Close())
	check(joinAs(p.a, first, "web-1", "new").Close())
	before := awaitRoll(t, at(p.a), withOffline, "web-1:gone web-2:gone")
	check(p.a.Close())
	p.b = p.start(p.b.State)
	renewed := client.NodeQuery{Offline: true, Claims: map[string]string{"role": "new"}}
	awaitRoll(t, at(p.b), withOffline, "web-1:gone web-2:gone")
	awaitRoll(t, at(p.b), renewed, "")
	p.a = p.start(p.a.State)
	for _, h := range []*headtest.Head{p.a, p.b, p.start("")} {
		if after := awaitRoll(t, at(h), renewed, "web-1:gone"); !after[0].LastSeen.Equal(before[0].LastSeen) {
			t.Errorf("last seen at %s, and before the restart at %s", after[0].LastSeen, before[0].LastSeen)
		}
		awaitRoll(t, h.Dial(urlAt(h, testkit.Token(stranger))), withOffline, "")
	}
}

func TestLastSeenIsSavedWhileTheHeadRunsAndMayBeDamaged(t *testing.T) {
	t.Parallel()
	file := filepath.Join(t.TempDir(), "last_seen.json")
	check(os.WriteFile(file, []byte(`{"version":1,"nodes":[{"na`), 0o600))
	h := headtest.Start(t, head.Config{State: filepath.Dir(file)})
	joinAs(h, inviteMachine(h, "web-1"), "web-1", "web")
	testkit.Eventually(t, "the file", func() bool { return strings.Contains(string(must(os.ReadFile(file))), `"name":"web-1"`) })
}
