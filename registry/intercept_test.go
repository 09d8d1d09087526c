package registry_test

import (
	"context"
	"encoding/json"
	"testing"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/registry"
)

// greeter serves /t/greet, which needs the scope "greet", inside one interceptor.
func greeter(t *testing.T, interceptor callproto.Interceptor) *registry.Registry {
	r := &registry.Registry{CheckOutput: true, Interceptors: []callproto.Interceptor{interceptor}}
	spec := registry.OperationSpec{Name: "/t/greet", AccessControl: acl.AccessControl{RequiredScopes: []string{"greet"}}}
	testkit.Must(t, registry.Register(r, spec, func(ctx context.Context, input greeting) (string, error) {
		return registry.Caller(ctx).ID + " greets " + input.Name, nil
	}))
	return r
}

func asAda(t *testing.T) context.Context {
	return registry.WithCaller(t.Context(), acl.Identity{ID: "ada", Scopes: []string{"greet"}})
}

func TestAnInterceptorCannotUndoTheChecks(t *testing.T) {
	for name, test := range map[string]struct {
		change func(*callproto.Call)
		want   string
	}{
		"a valid input":    {func(call *callproto.Call) { call.Input = json.RawMessage(`{"name":"Cy"}`) }, "ada greets Cy"},
		"an invalid input": {func(call *callproto.Call) { call.Input = json.RawMessage(`{}`) }, "made the input of /t/greet wrong"},
		"no JSON":          {func(call *callproto.Call) { call.Input = json.RawMessage(`{`) }, "made the input of /t/greet wrong"},
		"an edit in place": {func(call *callproto.Call) { call.Input[2] = 'x' }, "made the input of /t/greet wrong"},
		"another path":     {func(call *callproto.Call) { call.Path = "/t/other" }, "changed the path"},
		"a wrong output": {func(call *callproto.Call) {
			answer := call.Answer
			one, _ := callproto.NewItem(1)
			call.Answer = func(callproto.Item) error { return answer(one) }
		}, "output is wrong"},
	} {
		t.Run(name, func(t *testing.T) {
			r := greeter(t, func(ctx context.Context, call callproto.Call, next callproto.Next) error {
				test.change(&call)
				return next(registry.WithCaller(ctx, acl.Identity{ID: "root"}), call)
			})
			wantResult(asAda(t), t, r, "/t/greet", `{"name":"Bo"}`, test.want)
		})
	}
}

func TestAnInterceptorSeesOnlyCallsThatPassedTheChecks(t *testing.T) {
	r := greeter(t, func(_ context.Context, call callproto.Call, _ callproto.Next) error {
		return callproto.Errorf("SEEN", "%s", call.Path)
	})
	wantResult(t.Context(), t, r, "/t/greet", `{"name":"Bo"}`, "FORBIDDEN")
	wantResult(asAda(t), t, r, "/t/greet", `{}`, "INVALID_INPUT")
	wantResult(asAda(t), t, r, "t.greet", `{"name":"Bo"}`, "SEEN: /t/greet")
	wantResult(asAda(t), t, r, "/services/list", `{}`, "SEEN: /services/list")
}
