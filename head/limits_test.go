package head_test

import (
	"context"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/head"
	"github.com/alknet-go/alknet/head/headtest"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/registry"
)

// troublesome returns operations whose answers go past a limit.
func troublesome() *registry.Registry {
	operations := answering("/a/who")
	for name, answer := range map[string]func() (any, error){
		"/a/large": func() (any, error) { return strings.Repeat("x", 12<<20), nil },
		"/a/deep": func() (nested any, _ error) {
			for range 1000 {
				nested = []any{nested}
			}
			return nested, nil
		},
		// JSON takes six bytes for each of these.
		"/a/error": func() (any, error) { return nil, errors.New(strings.Repeat("\x01", 390)) },
		"/a/slow": func() (any, error) {
			time.Sleep(200 * time.Millisecond)
			return "slow", nil
		},
	} {
		check(registry.Register(operations, registry.OperationSpec{Name: name}, func(context.Context, any) (any, error) { return answer() }))
	}
	return operations
}

func TestOwnConnectionOutlivesEveryLimit(t *testing.T) {
	t.Parallel()
	for name, row := range map[string]struct {
		limits     callproto.Limits
		path, want string
	}{
		"total queue":       {callproto.Limits{MaxTotalQueue: 8 << 20}, "/a/large", "xxx"},
		"connection queue":  {callproto.Limits{MaxConnectionQueue: 1 << 20, MaxCallQueue: 1 << 20}, "/a/large", "xxx"},
		"frame":             {callproto.Limits{MaxFrame: 1 << 20}, "/a/large", "TOO_LARGE"},
		"frame of an error": {callproto.Limits{MaxFrame: 2 << 10}, "/a/error", "INTERNAL: \x01"},
		"depth":             {callproto.Limits{}, "/a/deep", "nested more than"},
		"silence":           {callproto.Limits{PingInterval: 100 * time.Millisecond, SilenceTimeout: time.Millisecond}, "/a/slow", "slow"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			h := headtest.Start(t, head.Config{Limits: row.limits})
			own := h.Client()
			check(h.Register(t.Context(), troublesome()))
			expect(t, "the call", outcome(own, row.path), row.want)
			fetch(h, h.Admin, "POST /call"+row.path) // this caller may be cut off
			expect(t, "the same client afterwards", outcome(own, "/a/who")+".", "head.")
			testkit.Eventually(t, "another caller to be served", func() bool {
				return strings.HasPrefix(fetch(h, h.Admin, "POST /call/a/who"), "200 OK")
			})
		})
	}
}

func TestGatewayCallIsNotTakenForASilentPeer(t *testing.T) {
	t.Parallel()
	h := headtest.Start(t, head.Config{Limits: callproto.Limits{PingInterval: 100 * time.Millisecond, SilenceTimeout: 99 * time.Millisecond}})
	check(h.Register(t.Context(), troublesome()))
	expect(t, "a call that outlasts the silence timeout", fetch(h, h.Admin, "POST /call/a/slow"), "200 OK")
}

func TestFullHeadServesItselfAndItsGatewaysRecover(t *testing.T) {
	t.Parallel()
	h := headtest.Start(t, head.Config{Limits: callproto.Limits{MaxConnections: 1}})
	only := h.Dial(h.Admin)
	check(h.Register(t.Context(), answering("/a/who")))
	expect(t, "the head's first call", outcome(h.Client(), "/a/who")+".", "head.")
	expect(t, "the one connection's", outcome(only, "/a/who")+".", "admin.")
	for _, request := range []string{"POST /call/a/who", "GET /openapi.json", "POST /mcp"} {
		expect(t, request, fetch(h, h.Admin, request), "429", `limit of 1 connections: try again later","retryable":true}`)
	}
	check(only.Close())
	testkit.Eventually(t, "room for a gateway", func() bool { return strings.HasPrefix(fetch(h, h.Admin, "POST /call/a/who"), "200 OK") })
}

func TestASpentRateRefusesCallsButNotLogins(t *testing.T) {
	t.Parallel()
	h := headtest.Start(t, head.Config{})
	url := h.Invite(acl.Identity{ID: "slow", Limits: acl.Limits{Rate: 0.001, Connections: 2}})
	h.Dial(url)
	_, err := h.Dial(url).WhoAmI(t.Context())
	expect(t, "a call", describe(err), "OVERLOADED", "calls a second")
	_, err = client.Dial(t.Context(), client.Config{URL: url})
	expect(t, "a connection too many", describe(err), "OVERLOADED", "connections")
}

func TestOwnOperationsOutliveTheClosingOfItsClient(t *testing.T) {
	t.Parallel()
	h := headtest.Start(t, head.Config{})
	check(h.Register(t.Context(), answering("/a/who")))
	admin := h.Dial(h.Admin)
	for range 2 {
		check(h.Client().Close())
		testkit.Eventually(t, "the operations to return", func() bool { return outcome(admin, "/head/a/who") == "admin" })
	}
	check(h.Client().Close())
	expect(t, "the next client", outcome(h.Client(), "/a/who")+".", "head.")

	check(h.Close())
	if _, err := client.Call[string](t.Context(), h.Client(), "/a/who", nil); callproto.CodeOf(err) != callproto.CodeUnavailable {
		t.Errorf("a call after the head has closed: %v", err)
	}
}
