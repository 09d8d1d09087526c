package registry_test

import (
	"context"
	"encoding/json"
	"errors"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/registry"
)

func echoesMatching(t *testing.T, pattern string) *registry.Registry {
	t.Helper()
	text, _ := json.Marshal(map[string]string{"pattern": pattern})
	operations := registry.New()
	spec := registry.OperationSpec{Name: "/a/b", InputSchema: text}
	if err := registry.Register(operations, spec, func(_ context.Context, in string) (string, error) { return in, nil }); err != nil {
		t.Fatal(err)
	}
	return operations
}

func TestAWorkerChecksThePatternsThatAnOlderHeadSkips(t *testing.T) {
	t.Parallel()
	behindAHead := echoesMatching(t, `^(?!.*\.\.)`).Handler(true)
	if _, err := behindAHead(t.Context(), "/a/b", json.RawMessage(`"../X"`)); callproto.CodeOf(err) != callproto.CodeInvalidInput {
		t.Errorf("../X: %v", err)
	}
	if _, err := behindAHead(t.Context(), "/a/b", json.RawMessage(`"a/X"`)); err != nil {
		t.Errorf("a/X: %v", err)
	}
}

func TestInputsThatAreSlowToCheckHoldUpOnlyTheirCaller(t *testing.T) {
	t.Parallel()
	operations := echoesMatching(t, `^(?=a)(a|aa?)+$`)
	greedy, leave := context.WithCancel(registry.WithCaller(t.Context(), acl.Identity{ID: "greedy"}))
	const calls = 100 // each of which takes a second to refuse
	var group sync.WaitGroup
	var checked atomic.Int32
	for range calls {
		group.Go(func() {
			_, err := operations.Handler(false)(greedy, "/a/b", json.RawMessage(`"`+strings.Repeat("a", 80)+`!"`))
			if callproto.CodeOf(err) == callproto.CodeInvalidInput {
				checked.Add(1)
			} else if !errors.Is(err, context.Canceled) {
				t.Errorf("a ruinous input: %v", err)
			}
		})
	}
	polite := registry.WithCaller(t.Context(), acl.Identity{ID: "polite"})
	for checked.Load() == 0 && !t.Failed() {
		if _, err := operations.Call(polite, "/a/b", json.RawMessage(`"aa"`)); err != nil {
			t.Error(err)
		}
	}
	leave()
	group.Wait()
	if checked.Load() > calls/10 {
		t.Errorf("%d of one caller's checks ran at once, or before another caller's", checked.Load())
	}
}
