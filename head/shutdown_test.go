package head_test

import (
	"context"
	"errors"
	"io"
	"strings"
	"testing"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/head"
	"github.com/alknet-go/alknet/internal/headtest"
	"github.com/alknet-go/alknet/internal/testkit"
)

// beginShutdown returns once the head refuses new calls.
func beginShutdown(ctx context.Context, t *testing.T, h *headtest.Head) <-chan error {
	probe, ended := h.Dial(h.Admin), make(chan error, 1)
	go func() { ended <- h.Shutdown(ctx) }()
	testkit.Eventually(t, "a retryable refusal", func() bool {
		return strings.HasPrefix(outcome(probe, "/dev1/gate/who"), "UNAVAILABLE retryable: the head is shutting down")
	})
	return ended
}

func TestShutdownLetsRunningCallsFinish(t *testing.T) {
	t.Parallel()
	h, g := headtest.Start(t, head.Config{}), newGate()
	h.Serve("dev1", g.Registry)
	check(h.Register(t.Context(), g.Registry))
	calls := map[string]<-chan string{
		"the head's own": g.holdCall(h.Dial(h.Admin), "/head/gate/wait"),
		"http":           g.hold(func() string { return fetch(h, h.Admin, "POST /call/dev1/gate/wait") }),
	}
	for _, scheme := range schemes {
		calls[scheme] = g.holdCall(h.Dial(headtest.Over(scheme, h.Admin)), "/dev1/gate/wait")
	}
	revoked := g.holdCall(h.Dial(h.Invite(acl.Identity{ID: "ann", Allow: everything})), "/dev1/gate/wait")

	ended := beginShutdown(t.Context(), t, h)
	expect(t, "a new connection", whoIs(t, client.Config{URL: h.Admin}), "UNAVAILABLE retryable")
	check(h.Revoke("ann"))
	expect(t, "a call that is revoked meanwhile", <-revoked, "revoked")
	close(g.release)
	for name, call := range calls {
		expect(t, name, <-call, "released")
	}
	if err := <-ended; err != nil {
		t.Error(err)
	}
}

func TestShutdownIsCutShort(t *testing.T) {
	t.Parallel()
	for _, by := range []string{"its context", "Close"} {
		h, g := headtest.Start(t, head.Config{}), newGate()
		h.Serve("dev1", g.Registry)
		direct := g.holdCall(h.Dial(h.Admin), "/dev1/gate/wait")
		overHTTP := g.hold(func() string { return fetch(h, h.Admin, "POST /call/dev1/gate/wait") })
		ctx, cancel := context.WithCancel(t.Context())
		ended := beginShutdown(ctx, t, h)
		if by == "Close" {
			check(h.Close())
		} else {
			cancel()
		}
		if err := <-ended; !errors.Is(err, context.Canceled) {
			t.Errorf("%s: Shutdown returned %v", by, err)
		}
		cancel()
		expect(t, by+": a mutation that may have run", <-direct, "UNAVAILABLE: ", "shut down")
		expect(t, by+": the same over HTTP", <-overHTTP, "503", `"retryable":false`)
		<-g.cancelled
	}
}

// The package's leak check shows that each leaves nothing behind.
func TestFailedStartSaysWhy(t *testing.T) {
	t.Parallel()
	const free = "127.0.0.1:0"
	twice := head.Command{Node: "a", Args: []string{"true"}}
	for want, config := range map[string]head.Config{
		"is busy":          {Listen: headtest.Start(t, head.Config{}).Addr(), Audit: io.Discard},
		"is not an origin": {Listen: free, Origins: []string{"example.com"}},
		"HostKey":          {Listen: free, HostKey: []byte("short")},
		"two commands":     {Listen: free, Commands: []head.Command{twice, twice}},
		"other than head":  {Listen: free, Commands: []head.Command{{Node: "head", Args: twice.Args}}},
		"needs Args":       {Listen: free, Commands: []head.Command{{Node: "a"}}},
	} {
		_, err := head.Listen(config)
		expect(t, "Listen", describe(err), want)
	}
}
