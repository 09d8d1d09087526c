package head_test

import (
	"context"
	"io"
	"iter"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"go.uber.org/goleak"

	"github.com/alknet-go/alknet/auth"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/head/headtest"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/internal/testkit/gatewaytest"
	"github.com/alknet-go/alknet/registry"
)

var schemes = []string{"tls", "tcp", "ws", "wss", "quic", "wt", "ssh"}

func TestMain(m *testing.M) {
	if os.Getenv("HEAD_TEST_CHILD") != "" {
		runChild()
		return
	}
	if address := os.Getenv("HEAD_TEST_RELAY"); address != "" {
		runRelay(address)
		return
	}
	goleak.VerifyTestMain(m, goleak.IgnoreAnyFunction(gatewaytest.PatternClock))
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

// answering returns operations that each answer with their caller's ID.
func answering(names ...string) *registry.Registry {
	operations := registry.New()
	for _, name := range names {
		check(registry.Register(operations, registry.OperationSpec{Name: name},
			func(ctx context.Context, _ any) (string, error) { return registry.Caller(ctx).ID, nil }))
	}
	return operations
}

// gate is a node whose calls run until they are released or cancelled.
type gate struct {
	*registry.Registry
	entered, cancelled, release chan struct{}
}

func newGate() *gate {
	g := &gate{answering("/gate/who"), make(chan struct{}, 64), make(chan struct{}, 64), make(chan struct{})}
	wait := func(ctx context.Context, _ any) (string, error) {
		g.entered <- struct{}{}
		select {
		case <-g.release:
			return "released", nil
		case <-ctx.Done():
			g.cancelled <- struct{}{}
			return "", ctx.Err()
		}
	}
	check(registry.Register(g.Registry, registry.OperationSpec{Name: "/gate/wait"}, wait))
	check(registry.RegisterStream(g.Registry, registry.OperationSpec{Name: "/gate/stream"},
		func(ctx context.Context, _ any) iter.Seq2[string, error] {
			return func(yield func(string, error) bool) { yield(wait(ctx, nil)) }
		}))
	return g
}

// hold starts a call, and returns once it has reached the gate.
func (g *gate) hold(call func() string) (result <-chan string) {
	ended := make(chan string, 1)
	go func() { ended <- call() }()
	select {
	case <-g.entered:
	case early := <-ended:
		ended <- "ended before the gate: " + early
	}
	return ended
}

func (g *gate) holdCall(c *client.Client, path string) <-chan string {
	return g.hold(func() string { return outcome(c, path) })
}

// outcome is a call's answer, or its error's text.
func outcome(c *client.Client, path string) string {
	answer, err := client.Call[string](context.Background(), c, path, struct{}{})
	if err != nil {
		return describe(err)
	}
	return answer
}

func describe(err error) string {
	e := callproto.AsError(err)
	if e.Retryable {
		return string(e.Code) + " retryable: " + e.Message
	}
	return string(e.Code) + ": " + e.Message
}

// fetch returns the status and body of "METHOD /path". Headers are names and values in turn.
func fetch(h *headtest.Head, join, request string, headers ...string) string {
	method, path, _ := strings.Cut(request, " ")
	r := must(http.NewRequest(method, "http://"+h.Addr()+path, nil))
	r.Close = true
	if join != "" {
		r.Header.Set("Authorization", "Bearer "+testkit.Token(join))
	}
	for i := 0; i < len(headers); i += 2 {
		r.Header.Set(headers[i], headers[i+1])
	}
	response, err := http.DefaultClient.Do(r)
	if err != nil {
		return err.Error()
	}
	defer response.Body.Close()
	body, _ := io.ReadAll(response.Body)
	return response.Status + "\n" + string(body)
}

// edit writes an identity's file as a person would, with the API key of join.
func edit(h *headtest.Head, name, join, rules string) {
	text := "api_key_hashes = ['" + auth.HashAPIKey(testkit.Token(join)) + "']\n" + rules
	check(os.WriteFile(filepath.Join(h.State, "identities", name+".toml"), []byte(text), 0o600))
}

func expect(t *testing.T, what, got string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(got, part) {
			t.Errorf("%s: %q is missing from %.2000q", what, part, got)
		}
	}
}
