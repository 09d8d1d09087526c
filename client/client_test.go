package client_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/head"
	"github.com/alknet-go/alknet/head/headtest"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/registry"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func wantCode(t *testing.T, err error, code callproto.Code) *callproto.Error {
	t.Helper()
	if callproto.CodeOf(err) != code {
		t.Fatalf("got %v, want %s", err, code)
	}
	return callproto.AsError(err)
}

// worker is a running client.Serve, whose /t/hold blocks until it is released.
type worker struct {
	stop       context.CancelFunc
	result     chan error
	registered chan *client.Client
	holding    chan context.Context
	release    chan struct{}
}

func serve(t *testing.T, url string, node client.Node) *worker {
	w := &worker{result: make(chan error, 1), registered: make(chan *client.Client, 8), holding: make(chan context.Context, 8), release: make(chan struct{})}
	node.Registry, node.OnRegistered = registry.New(), func(c *client.Client) { w.registered <- c }
	testkit.Must(t, registry.Register(node.Registry, registry.OperationSpec{Name: "/t/who", Type: registry.Query, Description: "Who asks"},
		func(ctx context.Context, _ struct{}) (string, error) { return registry.Caller(ctx).ID, nil }))
	testkit.Must(t, registry.Register(node.Registry, registry.OperationSpec{Name: "/t/hold"}, func(ctx context.Context, _ struct{}) (string, error) {
		w.holding <- ctx
		select {
		case <-w.release:
			return "released", nil
		case <-ctx.Done():
			return "", ctx.Err()
		}
	}))
	ctx, stop := context.WithCancel(context.Background())
	returned := make(chan struct{})
	go func() {
		defer close(returned)
		w.result <- client.Serve(ctx, client.Config{URL: url, Logger: slog.New(slog.DiscardHandler)}, node)
	}()
	w.stop = stop
	t.Cleanup(func() {
		stop()
		<-returned
	})
	return w
}

func callLater(ctx context.Context, c *client.Client, path string) <-chan error {
	result := make(chan error, 1)
	go func() {
		_, err := client.Call[string](ctx, c, path, nil)
		result <- err
	}()
	return result
}

func TestCallsAndDiscovery(t *testing.T) {
	h := headtest.Start(t, head.Config{})
	<-serve(t, h.InviteRole("dev1", "worker"), client.Node{Name: "dev1"}).registered
	c, ctx := h.Dial(h.Invite(acl.Identity{ID: "ada", Allow: []string{"/dev1/t/who"}})), t.Context()

	if who, err := client.Call[string](ctx, c, "/dev1/t/who", nil); who != "ada" {
		t.Errorf("the worker was called by %q, %v", who, err)
	}
	_, err := client.Call[int](ctx, c, "/dev1/t/who", nil)
	_ = wantCode(t, err, callproto.CodeInternal)
	if me, err := c.WhoAmI(ctx); me.ID != "ada" || len(me.Allow) != 1 {
		t.Errorf("got %+v, %v", me, err)
	}
	if nodes, err := c.Nodes(ctx); len(nodes) != 1 || nodes[0].Name != "dev1" || nodes[0].Transport != "tls" || nodes[0].Operations != 1 {
		t.Errorf("got %+v, %v", nodes, err)
	}
	if specs, err := c.Operations(ctx); err != nil || specs[0].Name != "/dev1/t/who" || specs[0].Description != "Who asks" {
		t.Errorf("got %+v, %v", specs, err)
	}
	if spec, err := c.Schema(ctx, "/dev1/t/who"); spec.Type != registry.Query || string(spec.OutputSchema) != `{"type":"string"}` {
		t.Errorf("got %+v, %v", spec, err)
	}
	testkit.Must(t, c.Close())
	_ = wantCode(t, <-callLater(ctx, c, "/dev1/t/who"), callproto.CodeUnavailable)
}

func TestAnAbortAndATraceReachNestedCalls(t *testing.T) {
	const trace = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01"
	h := headtest.Start(t, head.Config{})
	inner := serve(t, h.InviteRole("inner", "worker"), client.Node{Name: "inner"})
	<-inner.registered
	outer, operations := h.Dial(h.Admin), registry.New()
	testkit.Must(t, registry.Register(operations, registry.OperationSpec{Name: "/t/relay"}, func(ctx context.Context, _ struct{}) (string, error) {
		return client.Call[string](ctx, outer, "/inner/t/hold", nil)
	}))
	testkit.Must(t, outer.Register(t.Context(), client.Node{Name: "outer", Registry: operations}))

	ctx, cancel := context.WithCancel(callproto.WithTraceParent(t.Context(), trace))
	result := callLater(ctx, h.Dial(h.Admin), "/outer/t/relay")
	nested := <-inner.holding
	if got := callproto.TraceParent(nested); got != trace {
		t.Errorf("the nested call has the trace %q", got)
	}
	cancel()
	<-nested.Done()
	_ = wantCode(t, <-result, callproto.CodeAborted)
}

func TestWorkersAndCallersComeBackAfterARestartAndNothingIsReplayed(t *testing.T) {
	h := headtest.Start(t, head.Config{})
	url := h.InviteRole("dev1", "worker")
	testkit.Must(t, h.Close())
	w := serve(t, url, client.Node{Name: "dev1"})
	h.Restart()
	<-w.registered

	c := h.Dial(h.Admin)
	result := callLater(t.Context(), c, "/dev1/t/hold")
	running := <-w.holding
	h.Restart()
	if failure := wantCode(t, <-result, callproto.CodeUnavailable); failure.Retryable || !strings.Contains(failure.Message, "unknown") {
		t.Errorf("an interrupted mutation got %+v", failure)
	}
	<-running.Done()
	<-w.registered
	testkit.Eventually(t, "the caller to be back", func() bool { return <-callLater(t.Context(), c, "/dev1/t/who") == nil })
	if len(w.holding) > 0 {
		t.Error("the mutation ran again")
	}
}

func TestAWorkerFailsOverToAnotherHead(t *testing.T) {
	first, second := headtest.Start(t, head.Config{}), headtest.Start(t, head.Config{})
	w := serve(t, first.InviteRole("dev1", "worker")+", "+second.InviteRole("dev1", "worker"), client.Node{Name: "dev1"})
	<-w.registered
	testkit.Must(t, <-callLater(t.Context(), first.Client(), "/dev1/t/who"))
	testkit.Must(t, first.Close())
	<-w.registered
	testkit.Must(t, <-callLater(t.Context(), second.Client(), "/dev1/t/who"))
}

func TestServeReturnsWhenTryingAgainCannotHelp(t *testing.T) {
	h := headtest.Start(t, head.Config{})
	url := h.InviteRole("dev1", "worker")
	_ = wantCode(t, <-serve(t, url, client.Node{Name: "other"}).result, callproto.CodeForbidden)

	old := serve(t, url, client.Node{Name: "dev1"})
	<-old.registered
	_ = wantCode(t, <-serve(t, h.Admin, client.Node{Name: "dev1"}).result, callproto.CodeConflict)
	fresh := serve(t, url, client.Node{Name: "dev1"})
	_ = wantCode(t, <-old.result, callproto.CodeReplaced)
	<-fresh.registered

	testkit.Must(t, h.Revoke("dev1"))
	_ = wantCode(t, <-fresh.result, callproto.CodeUnauthenticated)
	err := <-serve(t, url, client.Node{Name: "dev1"}).result
	if strings.Contains(wantCode(t, err, callproto.CodeUnauthenticated).Message, testkit.Token(url)) {
		t.Errorf("%v shows the token", err)
	}
}

func TestAStoppingWorkerFinishesWhatItHasAndTakesNoMore(t *testing.T) {
	h := headtest.Start(t, head.Config{})
	settled := false
	w := serve(t, h.InviteRole("dev1", "worker"), client.Node{Name: "dev1", Grace: time.Hour, Settle: func(context.Context) { settled = true }})
	<-w.registered
	result := callLater(t.Context(), h.Client(), "/dev1/t/hold")
	<-w.holding
	w.stop()
	var refusal error
	testkit.Eventually(t, "new calls to be refused", func() bool {
		refusal = <-callLater(t.Context(), h.Client(), "/dev1/t/who")
		return refusal != nil
	})
	if !wantCode(t, refusal, callproto.CodeUnavailable).Retryable {
		t.Errorf("got %+v", refusal)
	}
	close(w.release)
	testkit.Must(t, errors.Join(<-result, <-w.result))
	if !settled {
		t.Error("Settle was not called")
	}
}

func TestTheGraceTimeEnds(t *testing.T) {
	h := headtest.Start(t, head.Config{})
	w := serve(t, h.InviteRole("dev1", "worker"), client.Node{Name: "dev1", Grace: time.Millisecond})
	<-w.registered
	result := callLater(t.Context(), h.Client(), "/dev1/t/hold")
	running := <-w.holding
	w.stop()
	testkit.Must(t, <-w.result)
	if running.Err() == nil || wantCode(t, <-result, callproto.CodeUnavailable).Retryable {
		t.Error("the call was not cut off with an unknown outcome")
	}
}

func TestNoEventIsMissedOnceEventsHasReturned(t *testing.T) {
	h := headtest.Start(t, head.Config{})
	listener, ctx := h.Dial(h.Admin), t.Context()
	sender := h.Dial(h.Invite(acl.Identity{ID: "ci", Publish: []string{"build.*"}}))
	events, err := listener.Events(ctx, "node.*", "dev1")
	testkit.Must(t, err)
	h.Serve("dev1", registry.New()).Close()
	_ = wantCode(t, sender.Emit(ctx, "deploy.done", "", nil), callproto.CodeForbidden)
	_, err = sender.Events(ctx, "*", "")
	_ = wantCode(t, err, callproto.CodeForbidden)
	var seen []string
	for event, err := range events {
		testkit.Must(t, err)
		if seen = append(seen, event.Type+string(event.Payload)); len(seen) == 2 {
			break
		}
	}
	if got := strings.Join(seen, " "); got != `node.joined{"node":"dev1"} node.left{"node":"dev1","reason":"disconnected"}` {
		t.Errorf("got %s", got)
	}

	reader := h.Dial(h.Invite(acl.Identity{ID: "reader", Subscribe: []string{"build.*"}}))
	events, err = reader.Events(ctx, "*", "")
	testkit.Must(t, err)
	testkit.Must(t, sender.Emit(ctx, "build.done", "web", json.RawMessage("[1]")))
	for event, err := range events {
		if event.From != "ci" || event.Topic != "web" || string(event.Payload) != "[1]" {
			t.Errorf("got %+v, %v", event, err)
		}
		break
	}
}

func TestAMutationDoesNotPassOnThatItsNestedCallMayBeRetried(t *testing.T) {
	h := headtest.Start(t, head.Config{})
	c, operations := h.Dial(h.Admin), registry.New()
	relay := func(ctx context.Context, _ struct{}) (string, error) {
		_, err := client.Call[string](ctx, c, "/absent/t/op", nil)
		return "", fmt.Errorf("half done: %w", err)
	}
	testkit.Must(t, registry.Register(operations, registry.OperationSpec{Name: "/t/mutate"}, relay))
	testkit.Must(t, registry.Register(operations, registry.OperationSpec{Name: "/t/query", Type: registry.Query}, relay))
	testkit.Must(t, registry.Register(operations, registry.OperationSpec{Name: "/t/busy"}, func(context.Context, struct{}) (string, error) {
		return "", &callproto.Error{Code: callproto.CodeUnavailable, Message: "busy", Retryable: true}
	}))
	testkit.Must(t, c.Register(t.Context(), client.Node{Name: "dev1", Registry: operations}))
	for path, want := range map[string]bool{"/dev1/t/mutate": false, "/dev1/t/query": true, "/dev1/t/busy": true} {
		if failure := wantCode(t, <-callLater(t.Context(), c, path), callproto.CodeUnavailable); failure.Retryable != want {
			t.Errorf("%s: got %+v", path, failure)
		}
	}
}

func TestAHandlerNeverGetsInputThatOnlyAnOlderSchemaAccepts(t *testing.T) {
	h := headtest.Start(t, head.Config{})
	c, operations := h.Dial(h.Admin), registry.New()
	offer := func(schema string) {
		operations.Remove("/t/op")
		testkit.Must(t, registry.Register(operations, registry.OperationSpec{Name: "/t/op", InputSchema: json.RawMessage(schema)},
			func(context.Context, json.RawMessage) (string, error) { return "ran", nil }))
	}
	offer("{}")
	testkit.Must(t, c.Register(t.Context(), client.Node{Name: "dev1", Registry: operations}))
	testkit.Must(t, <-callLater(t.Context(), c, "/dev1/t/op"))
	offer(`{"required":["path"]}`)
	_ = wantCode(t, <-callLater(t.Context(), c, "/dev1/t/op"), callproto.CodeInvalidInput)
}
