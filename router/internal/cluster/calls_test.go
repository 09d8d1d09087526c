package cluster_test

import (
	"context"
	"encoding/json"
	"fmt"
	"iter"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/head"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/internal/testkit/natsd"
	"github.com/alknet-go/alknet/internal/testkit/relay"
	"github.com/alknet-go/alknet/registry"
	"github.com/alknet-go/alknet/router/internal/behaviour"
)

func TestBehaviourAcrossHeads(t *testing.T) {
	t.Parallel()
	// Far below the default of 1 MiB, and below a trunk's own chunks.
	nats := startNATS(t, natsd.Config{Settings: natsd.Settings{"max_payload": 60_000}})
	config := head.Config{Cluster: head.ClusterConfig{URL: nats.URL()}}
	a, b := startHead(t, config), startHead(t, config)
	awaitMeeting(t, a, b)
	callers, workers := relay.Start(t, a.Addr()), relay.Start(t, b.Addr())
	through := func(s *site, r *relay.Relay) string {
		return testkit.Over("tcp", strings.Replace(strings.Split(s.Admin, "?")[0], s.Addr(), r.Addr(), 1))
	}
	node, err := behaviour.Probe("probe")
	testkit.Must(t, err)
	b.serve(through(b, workers), node)
	behaviour.Run(t, behaviour.Pair{
		Node:        "probe",
		Dial:        func(*testing.T) *client.Client { return a.Dial(through(a, callers)) },
		DropCallers: callers.Drop, DropWorker: workers.Drop,
	})
}

func TestARegisteredNodeIsCallableEverywhereAtOnce(t *testing.T) {
	t.Parallel()
	nats := startNATS(t, natsd.Config{})
	sites := startHeads(t, nats, 3)
	for i := range 9 {
		name, home := fmt.Sprint("node", i), sites[i%3]
		home.serve(home.Admin, labelled(t, name, name))
		for _, s := range sites {
			s.wantServedBy(name, name)
		}
	}
	late := startHeads(t, nats, 1)[0]
	for i := range 9 {
		late.awaitServedBy(fmt.Sprint("node", i), fmt.Sprint("node", i))
	}
}

func TestAccessIsDecidedWhereTheCallerConnects(t *testing.T) {
	a, b, _ := startPair(t)
	var calls atomic.Int32
	r := registry.New()
	spec := registry.OperationSpec{Name: "/vault/open", Type: registry.Query, AccessControl: acl.AccessControl{RequiredScopes: []string{"vault"}}}
	testkit.Must(t, registry.Register(r, spec, func(ctx context.Context, _ struct{}) (string, error) {
		calls.Add(1)
		return registry.Caller(ctx).ID, nil
	}))
	b.Serve("bank", r)

	for _, identity := range []acl.Identity{
		{ID: "no-path", Allow: []string{"/other/*"}, Scopes: []string{"vault"}},
		{ID: "no-scope", Allow: []string{"/*"}},
		{ID: "denied", Allow: []string{"/*"}, Deny: []string{"/bank/*"}, Scopes: []string{"vault"}},
	} {
		caller := a.Dial(a.Invite(identity))
		_, err := client.Call[string](t.Context(), caller, "/bank/vault/open", struct{}{})
		wantCode(t, err, callproto.CodeForbidden)
		if nodes, err := caller.Nodes(t.Context()); err != nil || len(nodes) != 0 {
			t.Errorf("%s sees %v, %v", identity.ID, nodes, err)
		}
	}
	teller := a.Dial(a.Invite(acl.Identity{ID: "teller", Allow: []string{"/bank/*"}, Scopes: []string{"vault"}})) // unknown to b
	if got, err := client.Call[string](t.Context(), teller, "/bank/vault/open", struct{}{}); got != "teller" || calls.Load() != 1 {
		t.Fatalf("the worker saw %q, %v, in %d calls", got, err, calls.Load())
	}
}

func TestRevokingACallerEndsItsCallOnAnotherHead(t *testing.T) {
	a, b, _ := startPair(t)
	w := newWorker("w")
	b.serve(b.Admin, w.node(t, "box"))
	items := pump(t, client.Subscribe[string](t.Context(), a.Dial(a.InviteRole("guest", "admin")), "/box/test/feed", struct{}{}))
	receive(t, w.started)
	testkit.Must(t, a.Revoke("guest"))
	wantCode(t, receive(t, items).err, callproto.CodeUnauthenticated)
	receive(t, w.ended)
}

// Both heads number their calls on a trunk from 1.
func TestALateAbortSparesTheCallThatRunsTheOtherWay(t *testing.T) {
	a, b, _ := startPair(t)
	near := newWorker("near")
	a.serve(a.Admin, near.node(t, "near"))
	far := newWorker("far")
	b.serve(b.Admin, far.node(t, "far"))
	bystander := b.wait("near", near)

	// Each head ends a call of a subscription at its first item, so a's abort finds nothing on b.
	go func() { far.feed <- "first" }()
	_, err := client.Call[string](t.Context(), a.admin, "/far/test/feed", struct{}{})
	testkit.Must(t, err)
	a.wantServedBy("far", "far") // it follows the abort
	near.feed <- "finished"
	testkit.Must(t, receive(t, bystander).err)
}

func TestDiscoveryAndNodeEvents(t *testing.T) {
	a, b, _ := startPair(t)
	events := a.events("node.*")
	node := labelled(t, "box", "w")
	worker := b.serve(b.as("ops"), node)
	wantEvent(t, events, "node.joined", `{"node":"box"}`)

	testkit.Must(t, registry.Register(node.Registry, registry.OperationSpec{Name: "/test/add", Type: registry.Query},
		func(_ context.Context, in struct{ A, B int }) (int, error) { return in.A + in.B, nil }))
	testkit.Must(t, worker.Register(t.Context(), node))
	wantEvent(t, events, "node.changed", `{"node":"box"}`)

	view := func(s *site) string {
		nodes, err := s.admin.Nodes(t.Context())
		testkit.Must(t, err)
		for i := range nodes {
			nodes[i].RTTMs = 0
		}
		operations, err := s.admin.Operations(t.Context())
		testkit.Must(t, err)
		spec, err := s.admin.Schema(t.Context(), "/box/test/add")
		testkit.Must(t, err)
		text, err := json.Marshal([]any{nodes, operations, spec})
		testkit.Must(t, err)
		return string(text)
	}
	if far, near := view(a), view(b); far != near || !strings.Contains(far, `"identity":"ops"`) {
		t.Errorf("the other head shows\n%s\nand the worker's own\n%s", far, near)
	}

	testkit.Must(t, worker.Close())
	wantEvent(t, events, "node.left", `{"node":"box","reason":"disconnected"}`)
	_, err := a.who("box")
	wantCode(t, err, callproto.CodeUnavailable)
}

func TestEventsArriveOnceInOrderOnEveryHead(t *testing.T) {
	t.Parallel()
	sites := startHeads(t, startNATS(t, natsd.Config{}), 3)
	var listeners []<-chan outcome[client.Event]
	for _, s := range sites {
		listeners = append(listeners, s.events("build.*"))
	}
	limited, err := sites[1].Dial(sites[1].Invite(acl.Identity{ID: "limited", Subscribe: []string{"build.done"}})).Events(t.Context(), "*", "")
	testkit.Must(t, err)
	payloads := []string{`"` + strings.Repeat("x", 2<<20) + `"`, `null`, `{"n": 9007199254740993}`, strings.Repeat("[", 250) + strings.Repeat("]", 250)}
	for i := range 50 {
		payloads = append(payloads, fmt.Sprint(i))
	}
	for _, payload := range payloads {
		testkit.Must(t, sites[0].admin.Emit(t.Context(), "build.step", `a "topic"`, json.RawMessage(payload)))
	}
	testkit.Must(t, sites[0].admin.Emit(t.Context(), "build.done", "", true))
	for _, events := range listeners {
		for _, payload := range payloads {
			if got := wantEvent(t, events, "build.step", strings.ReplaceAll(payload, " ", "")); got.From != "admin" || got.Topic != `a "topic"` {
				t.Fatalf("it came from %q on topic %q", got.From, got.Topic)
			}
		}
		wantEvent(t, events, "build.done", "true")
	}
	wantEvent(t, pump(t, limited), "build.done", "true")
}

func TestSlowCallersSlowOnlyTheirOwnProducers(t *testing.T) {
	t.Parallel()
	// Together the stalled calls hold more than one connection may.
	const stalled, itemSize = 12, 16 << 10
	limits := callproto.Limits{Window: 64 << 10, MaxConnectionQueue: 1 << 20}
	config := head.Config{Limits: limits, Cluster: head.ClusterConfig{URL: startNATS(t, natsd.Config{}).URL()}}
	a, b := startHead(t, config), startHead(t, config)
	awaitMeeting(t, a, b)
	var produced [2 * stalled]atomic.Int32
	for i := range produced {
		node := labelled(t, fmt.Sprint("box", i), "w")
		testkit.Must(t, registry.RegisterStream(node.Registry, registry.OperationSpec{Name: "/test/flood", Type: registry.Subscription},
			func(context.Context, struct{}) iter.Seq2[string, error] {
				return func(yield func(string, error) bool) {
					for yield(fmt.Sprintf("%*d", itemSize, produced[i].Add(1)), nil) {
					}
				}
			}))
		b.serve(b.Admin, node)
	}
	var streams []<-chan outcome[string]
	for i := range produced {
		streams = append(streams, pump(t, client.Subscribe[string](t.Context(), a.Dial(a.Admin), fmt.Sprintf("/box%d/test/flood", i), struct{}{})))
		testkit.Eventually(t, "the windows to fill", func() bool { return produced[i].Load() >= 9 })
	}
	for range 50 {
		a.wantServedBy("box0", "w")
	}
	for i := range produced {
		if n := produced[i].Load(); n > 20 {
			t.Fatalf("producer %d made %d items that nobody read", i, n)
		}
	}
	for n := 1; n <= 40; n++ {
		if got := receive(t, streams[len(streams)-1]); strings.TrimSpace(got.value) != fmt.Sprint(n) {
			t.Fatalf("item %d is %q, %v", n, strings.TrimSpace(got.value), got.err)
		}
	}
}

func TestAFrameOverOneHeadsLimitFailsOnlyItsCall(t *testing.T) {
	t.Parallel()
	cluster := head.ClusterConfig{URL: startNATS(t, natsd.Config{}).URL()}
	a, b := startHead(t, head.Config{Cluster: cluster}), startHead(t, head.Config{Cluster: cluster, Limits: callproto.Limits{MaxFrame: 64 << 10}})
	awaitMeeting(t, a, b)
	w := newWorker("w")
	b.serve(b.Admin, w.node(t, "box"))
	bystander := a.wait("box", w)
	_, err := client.Call[string](t.Context(), a.admin, "/box/test/who", slices.Repeat([]int{0}, 64<<10))
	wantCode(t, err, callproto.CodeTooLarge)
	w.feed <- "fine"
	testkit.Must(t, receive(t, bystander).err)
}

func TestClustersWithDifferentNamesStayApart(t *testing.T) {
	t.Parallel()
	url := startNATS(t, natsd.Config{}).URL()
	a := startHead(t, head.Config{Cluster: head.ClusterConfig{URL: url}})
	b := startHead(t, head.Config{Cluster: head.ClusterConfig{URL: url, Name: "staging"}})
	a.serve(a.as("ann"), labelled(t, "box", "live"))
	b.serve(b.as("bob"), labelled(t, "box", "staged"))
	a.wantServedBy("box", "live")
	b.wantServedBy("box", "staged")
}
