package registry_test

import (
	"context"
	"encoding/json"
	"fmt"
	"log"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/registry"
)

// A check of one's own around every handler, tried without a head.
func ExampleRegistry_interceptors() {
	onDuty := "alice"
	onlyOnDuty := func(ctx context.Context, call callproto.Call, next callproto.Next) error {
		if id := registry.Caller(ctx).ID; id != onDuty {
			return callproto.Errorf(callproto.CodeForbidden, "%s is not on duty", id)
		}
		return next(ctx, call)
	}
	operations := registry.New()
	operations.Interceptors = []callproto.Interceptor{onlyOnDuty}

	err := registry.Register(operations, registry.OperationSpec{Name: "/site/deploy"},
		func(context.Context, struct{}) (string, error) { return "deployed", nil })
	if err != nil {
		log.Fatal(err)
	}
	for _, id := range []string{"alice", "bob"} {
		ctx := registry.WithCaller(context.Background(), acl.Identity{ID: id})
		output, err := operations.Call(ctx, "/site/deploy", json.RawMessage(`{}`))
		if err != nil {
			fmt.Println(err)
		} else {
			fmt.Println(string(output))
		}
	}
	// Output:
	// "deployed"
	// FORBIDDEN: bob is not on duty
}

// A handler says what it is about to use, and waits for its caller's turn.
func ExampleWork() {
	operations := registry.New()
	operations.Budget = registry.Budget{Memory: 256 << 20}

	render := func(ctx context.Context, pixels int) ([]byte, error) {
		if _, err := registry.Work(ctx, registry.Cost{Memory: 5 * pixels, Busy: true}); err != nil {
			return nil, err
		}
		return make([]byte, pixels), nil
	}
	if err := registry.Register(operations, registry.OperationSpec{Name: "/image/render", Type: registry.Query}, render); err != nil {
		log.Fatal(err)
	}
	output, err := operations.Call(context.Background(), "/image/render", json.RawMessage(`3`))
	fmt.Println(string(output), err)
	// Output: "AAAA" <nil>
}
