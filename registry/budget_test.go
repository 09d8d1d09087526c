package registry_test

import (
	"context"
	"encoding/json"
	"strings"
	"testing"
	"time"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/registry"
)

func as(t *testing.T, id string) context.Context {
	return registry.WithCaller(t.Context(), acl.Identity{ID: id})
}

func isOverloaded(err error, limit string) bool {
	failure := callproto.AsError(err)
	return err != nil && failure.Code == callproto.CodeOverloaded && failure.Retryable &&
		strings.Contains(failure.Message, limit) && string(failure.Details) == `{"limit":"`+limit+`"}`
}

func TestInputsCountAgainstTheirCallerAlone(t *testing.T) {
	r := &registry.Registry{Budget: registry.Budget{Memory: 3 << 20}}
	started := make(chan error)
	testkit.Must(t, registry.Register(r, registry.OperationSpec{Name: "/t/wait"}, func(ctx context.Context, _ string) (string, error) {
		started <- nil
		<-ctx.Done()
		return "", nil
	}))
	testkit.Must(t, registry.Register(r, registry.OperationSpec{Name: "/t/echo"}, echo[string]))
	input := json.RawMessage(`"` + strings.Repeat("x", 100_000) + `"`)
	greedy, leave := context.WithCancel(as(t, "greedy"))
	var refusal error
	for running := 0; refusal == nil; running++ {
		if running > 10 {
			t.Fatal("the inputs are not counted")
		}
		go func() {
			if _, err := r.Call(greedy, "/t/wait", input); err != nil {
				started <- err
			}
		}()
		refusal = <-started
	}
	if !isOverloaded(refusal, "memory") {
		t.Errorf("got %v", refusal)
	}
	_, err := r.Call(as(t, "polite"), "/t/echo", input)
	testkit.Must(t, err)
	leave()
	testkit.Eventually(t, "the room to come back", func() bool {
		_, err := r.Call(as(t, "greedy"), "/t/echo", input)
		return err == nil
	})
}

func TestAHoldOutlivesItsCall(t *testing.T) {
	r := &registry.Registry{Budget: registry.Budget{Processes: 1}}
	var job *registry.Share
	testkit.Must(t, registry.Register(r, registry.OperationSpec{Name: "/t/start"}, func(ctx context.Context, _ struct{}) (string, error) {
		share, err := registry.Hold(ctx, registry.Cost{Processes: 1})
		if err == nil {
			job = share
		}
		return "started", err
	}))
	wantResult(t.Context(), t, r, "/t/start", `{}`, "started")
	hurried, cancel := context.WithDeadline(t.Context(), time.Now().Add(time.Second))
	defer cancel()
	if _, err := r.Call(hurried, "/t/start", json.RawMessage(`{}`)); !isOverloaded(err, "processes") {
		t.Errorf("got %v", err)
	}
	job.Release()
	wantResult(t.Context(), t, r, "/t/start", `{}`, "started")
}
