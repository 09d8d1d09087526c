package cluster

import (
	"context"
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/internal/discovery"
	"github.com/alknet-go/alknet/internal/pipe"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/internal/testkit/natsd"
	"github.com/alknet-go/alknet/router/internal/behaviour"
	"github.com/alknet-go/alknet/router/internal/core"
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// join starts a router in a cluster, with no transports.
func join(t testing.TB, url string, limits callproto.Limits) (c *Cluster, leave func()) {
	t.Helper()
	logger := slog.New(slog.DiscardHandler)
	c, err := Connect(Config{URL: url}, logger)
	check(t, err)
	r := core.New(core.Config{Logger: logger, Limits: limits})
	check(t, c.Start(r))
	return c, func() {
		c.SayGoodbye()
		r.Close()
		c.Close()
	}
}

func joinTwo(t *testing.T, limitsOfA callproto.Limits) (a, b *Cluster) {
	t.Helper()
	t.Parallel()
	server, err := natsd.Start(natsd.Config{Dir: t.TempDir()})
	check(t, err)
	t.Cleanup(server.Stop)
	a, leave := join(t, server.URL(), limitsOfA)
	t.Cleanup(leave)
	b, leave = join(t, server.URL(), callproto.Limits{})
	t.Cleanup(leave)
	testkit.Eventually(t, "the heads to meet", func() bool { return a.Heads()+b.Heads() == 2 })
	return a, b
}

func attach(t *testing.T, c *Cluster, options core.AttachOptions) *client.Client {
	t.Helper()
	every := []string{"*"}
	policy, err := acl.Compile(acl.Identity{ID: "admin", Allow: []string{"/*"}, Nodes: every, Subscribe: every})
	check(t, err)
	near, far := pipe.Local()
	c.router.Attach(far, policy, options)
	peer, err := client.Dial(t.Context(), client.Config{Stream: near})
	check(t, err)
	t.Cleanup(func() { _ = peer.Close() })
	return peer
}

func serveProbe(t *testing.T, c *Cluster, name string, options core.AttachOptions) *client.Client {
	t.Helper()
	node, err := behaviour.Probe(name)
	check(t, err)
	worker := attach(t, c, options)
	check(t, worker.Register(t.Context(), node))
	return worker
}

func TestNothingIsLeftWhenTheWorkersHaveGone(t *testing.T) {
	a, b := joinTwo(t, callproto.Limits{})
	var workers []*client.Client
	for i := range 12 {
		workers = append(workers, serveProbe(t, []*Cluster{a, b}[i%2], fmt.Sprint("box", i%5), core.AttachOptions{}))
		if i == 6 {
			a.cutTrunks(errGap)
		}
	}
	testkit.Eventually(t, "five nodes on each head", func() bool { return a.router.Stats().Nodes == 5 && b.router.Stats().Nodes == 5 })
	for _, worker := range workers {
		check(t, worker.Close())
	}
	for _, c := range []*Cluster{a, b} {
		testkit.Eventually(t, "every trace to go", func() bool {
			stats := c.router.Stats()
			c.mu.Lock()
			defer c.mu.Unlock()
			left := stats.Nodes + stats.Schemas + len(c.names) + len(c.lists) + len(c.unsettled)
			for l := range c.trunksLocked {
				left += len(l.offers) + len(l.lists) + len(l.waiting)
			}
			return left == 0
		})
	}
}

func TestTheSameCommandOnTwoHeadsIsTwoReplicas(t *testing.T) {
	a, b := joinTwo(t, callproto.Limits{})
	first := serveProbe(t, a, "child", core.AttachOptions{Node: "child"})
	serveProbe(t, b, "child", core.AttachOptions{Node: "child"})
	testkit.Eventually(t, "two replicas", func() bool {
		nodes, err := first.Nodes(t.Context())
		check(t, err)
		return nodes[0].Replicas == 2
	})
}

func TestEventsThatDoNotFitATrunkEndSubscriptionsButNotTheTrunk(t *testing.T) {
	a, b := joinTwo(t, callproto.Limits{MaxCallQueue: 64 << 10})
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	events, err := attach(t, b, core.AttachOptions{}).Events(ctx, "*", "")
	check(t, err)
	payload := encode(strings.Repeat("x", window/8))

	b.mu.Lock() // stalls its reader
	before := b.heads[a.id].trunk
	for i := range 16 {
		a.Publish(discovery.Event{Type: "flood", Topic: fmt.Sprint(i), Payload: payload})
	}
	b.mu.Unlock()

	next := 0
	for event, failure := range events {
		if err = failure; err == nil && event.Topic != fmt.Sprint(next) {
			t.Fatalf("event %s came in place of %d", event.Topic, next)
		}
		next++
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if callproto.CodeOf(err) != callproto.CodeUnavailable || !before.up {
		t.Errorf("the subscription ended with %v; the trunk is up: %v", err, before.up)
	}
}

func TestATrunkThatBreaksWhileItsHeadDrainsEndsSubscriptions(t *testing.T) {
	a, b := joinTwo(t, callproto.Limits{})
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	events, err := attach(t, b, core.AttachOptions{}).Events(ctx, "*", "")
	check(t, err)
	a.Leave()
	a.Publish(discovery.Event{Type: "heard"})
	for _, err = range events {
		a.cutTrunks(errGap)
		a.Publish(discovery.Event{Type: "missed"})
	}
	if callproto.CodeOf(err) != callproto.CodeUnavailable {
		t.Errorf("the subscription ended with %v", err)
	}
}

func TestAHeadResignsThoughItsLastWriteFailed(t *testing.T) {
	a, b := joinTwo(t, callproto.Limits{})
	testkit.Eventually(t, "a lease", func() bool {
		held, _ := b.store.hasLease(t.Context(), a.id)
		return held
	})
	a.end()
	a.background.Wait()
	a.store.buckets.Store(nil)
	a.store.resign()
	leases, err := b.nats().js.KeyValue(t.Context(), "alknet_heads")
	check(t, err)
	if value, _, err := get(t.Context(), leases, a.id); err != nil || value != nil {
		t.Errorf("the lease is %q, %v", value, err)
	}
}

func TestAHeadOfAnotherVersionIsToldWhy(t *testing.T) {
	a, b := joinTwo(t, callproto.Limits{})
	for _, request := range [][]byte{encode(invitation{Version: protocolVersion + 1, From: "NEWER", Trunk: "T"}), []byte("{")} {
		answer, err := a.nats().Request(a.subject("head", b.id), request, time.Minute)
		check(t, err)
		if !strings.Contains(string(answer.Data), "run the same release") || b.Heads() != 1 {
			t.Errorf("%s got %q, and left %d trunks", request, answer.Data, b.Heads())
		}
	}
}
