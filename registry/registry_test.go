package registry_test

import (
	"context"
	"encoding/json"
	"fmt"
	"iter"
	"strings"
	"testing"
	"time"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/internal/wire/callctx"
	"github.com/alknet-go/alknet/registry"
)

type greeting struct {
	Name  string          `json:"name" jsonschema:"Whom to greet"`
	Times int             `json:"times,omitempty"`
	Photo []byte          `json:"photo,omitempty"`
	Extra json.RawMessage `json:"extra,omitempty"`
	When  time.Time       `json:"when,omitzero"`
}

func echo[T any](_ context.Context, input T) (T, error) { return input, nil }

func wantResult(ctx context.Context, t *testing.T, r *registry.Registry, name, input string, mentions ...string) {
	t.Helper()
	output, err := r.Call(ctx, name, json.RawMessage(input))
	for _, mention := range mentions {
		if got := fmt.Sprint(string(output), err); !strings.Contains(got, mention) {
			t.Errorf("%s with %s: got %s, want %s in it", name, input, got, mention)
		}
	}
}

func TestATypedFunctionGetsItsSchemas(t *testing.T) {
	r := registry.New()
	r.CheckOutput = true
	testkit.Must(t, registry.Register(r, registry.OperationSpec{Name: "hello.greet"}, echo[greeting]))
	const whole = `{"name":"Ada","times":9007199254740993,"photo":"AQI=","extra":[1.0],"when":"2026-01-02T03:04:05Z"}`
	for input, mentions := range map[string][]string{
		whole:                       {whole},
		`{"name":"Ada"}`:            {`{"name":"Ada"}`},
		`{}`:                        {"INVALID_INPUT", "name"},
		`{"name":"a","NAME":"b"}`:   {"INVALID_INPUT", "NAME"},
		`{"name":"a","times":1.5}`:  {"INVALID_INPUT", "times"},
		`{"name":"a","times":2.0}`:  {`"times":2`},
		`{"name":"a","times":1e3}`:  {`"times":1000`},
		`{"name":"a","times":1e30}`: {"INVALID_INPUT", "times"},
		`{"name":"a","photo":"!"}`:  {"INVALID_INPUT", "photo"},
		`{"name":`:                  {"INVALID_INPUT", "not JSON"},
	} {
		wantResult(t.Context(), t, r, "/hello/greet", input, mentions...)
	}
	wantResult(t.Context(), t, r, "/services/schema", `{"name":"/hello/greet"}`, `"op_type":"mutation"`, "Whom to greet", `"required":["name"]`)
}

func TestASpecAndItsHandlerComeInEitherOrder(t *testing.T) {
	var r registry.Registry
	testkit.Must(t, r.AddSpec(registry.OperationSpec{Name: "/a/first", Type: registry.Query}))
	testkit.Must(t, r.Handle("/a/second", echo))
	wantResult(t.Context(), t, &r, "/a/first", "1", "NOT_FOUND")
	wantResult(t.Context(), t, &r, "/services/list", "{}", `{"operations":[]}`)
	testkit.Must(t, r.Handle("a.first", echo))
	testkit.Must(t, r.AddSpec(registry.OperationSpec{Name: "a/second", Type: registry.Mutation}))
	wantResult(t.Context(), t, &r, "/a/first", "1", "1<nil>")
	wantResult(t.Context(), t, &r, "a.second", "2", "2<nil>")

	testkit.Must(t, r.AddSpec(registry.OperationSpec{Name: "/a/stream", Type: registry.Subscription}))
	for mention, err := range map[string]error{
		"already":         r.Handle("/a/first", echo),
		"stream handlers": r.Handle("/a/stream", echo),
		"built in":        r.Handle("/services/list", echo),
		"leave the node":  r.Handle("/dev1/a/b", echo),
		"type must be":    r.AddSpec(registry.OperationSpec{Name: "/a/b"}),
		"input schema":    r.AddSpec(registry.OperationSpec{Name: "/a/b", Type: registry.Query, InputSchema: json.RawMessage(`{"type":7}`)}),
		"InputSchema":     registry.Register(&r, registry.OperationSpec{Name: "/a/b"}, echo[chan int]),
	} {
		if err == nil || !strings.Contains(err.Error(), mention) {
			t.Errorf("got %v, want an error with %q", err, mention)
		}
	}
	r.Remove("/a/first")
	wantResult(t.Context(), t, &r, "/a/first", "1", "NOT_FOUND")
}

func TestOutputsAreCheckedOnlyWhenAsked(t *testing.T) {
	for check, want := range map[bool]string{false: `"0" 1 "2"`, true: `"0" INTERNAL`} {
		r := registry.Registry{CheckOutput: check}
		spec := registry.OperationSpec{Name: "/a/b", OutputSchema: json.RawMessage(`{"type":"string"}`)}
		testkit.Must(t, registry.RegisterStream(&r, spec, func(context.Context, struct{}) iter.Seq2[any, error] {
			return func(yield func(any, error) bool) { _ = yield("0", nil) && yield(1, nil) && yield("2", nil) }
		}))
		var got []string
		for item, err := range r.Subscribe(t.Context(), "/a/b", json.RawMessage("{}")) {
			if err != nil {
				item = []byte(strings.Split(err.Error(), ":")[0])
			}
			got = append(got, string(item))
		}
		if strings.Join(got, " ") != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestAccessControlHoldsWithoutAHeadToo(t *testing.T) {
	r := registry.New()
	spec := registry.OperationSpec{Name: "/a/who", AccessControl: acl.AccessControl{RequiredScopes: []string{"a:read"}}}
	testkit.Must(t, registry.Register(r, spec, func(ctx context.Context, _ struct{}) (string, error) { return registry.Caller(ctx).ID, nil }))
	stranger := registry.WithCaller(t.Context(), acl.Identity{ID: "eve"})
	wantResult(t.Context(), t, r, "/a/who", "{}", "FORBIDDEN")
	wantResult(stranger, t, r, "/a/who", "{}", "FORBIDDEN", "a:read")
	wantResult(stranger, t, r, "/services/list", "{}", `{"operations":[]}`)
	wantResult(stranger, t, r, "/services/schema", `{"name":"/a/who"}`, "FORBIDDEN")
	wantResult(registry.WithCaller(t.Context(), acl.Identity{ID: "ada", Scopes: []string{"a:read"}}), t, r, "/a/who", "{}", `"ada"`)
}

func TestOneAdmittedCallerOpensNothingForTheNext(t *testing.T) {
	r := registry.New()
	spec := registry.OperationSpec{Name: "/a/b", AccessControl: acl.AccessControl{RequiredScopes: []string{"a"}}}
	testkit.Must(t, registry.Register(r, spec, echo[int]))
	from := func(caller string) context.Context {
		return context.WithValue(t.Context(), callctx.CallerKey{}, caller)
	}
	const admitted = `{"id":"ada","scopes":["a"]}`
	for _, caller := range []string{"", admitted, admitted, `{"id":"ada","scopes":[]}`, `{"id":"ada","scopes":[]}`, ""} {
		wantResult(from(caller), t, r, "/a/b", "1", map[bool]string{true: "1<nil>", false: "FORBIDDEN"}[caller == admitted])
	}
	r.Remove("/a/b")
	spec.AccessControl.RequiredScopes = []string{"b"}
	testkit.Must(t, registry.Register(r, spec, echo[int]))
	wantResult(from(admitted), t, r, "/a/b", "1", "FORBIDDEN")
}

func TestSpecsAreReadInEverySpellingAndWrittenInOne(t *testing.T) {
	const want = `{"name":"fs.read","namespace":"fs","op_type":"query","description":"","input_schema":{"type":"object"},"output_schema":{},` +
		`"access_control":{"required_scopes":["a"],"required_scopes_any":null,"resource_type":null,"resource_action":null},"timeout_ms":1500}`
	for _, text := range []string{
		want,
		`{"namespace":"fs","name":"read","type":"QUERY","inputSchema":{"type":"object"},"accessControl":{"requiredScopes":["a"],"requiredScopesAny":[]},"timeoutMs":1500,"version":"1"}`,
	} {
		var spec registry.OperationSpec
		testkit.Must(t, json.Unmarshal([]byte(text), &spec))
		if got, _ := json.Marshal(spec); string(got) != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
	var spec registry.OperationSpec
	if err := json.Unmarshal([]byte(`{"name":"/a/b","access_control":{"required_scopes":["a"]},"accessControl":{}}`), &spec); err == nil {
		t.Errorf("two spellings of access_control gave %+v", spec.AccessControl)
	}
}
