package head_test

import (
	"context"
	"fmt"
	"log"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/head"
	"github.com/alknet-go/alknet/registry"
)

// A head with a service of its own, and a caller that it has invited.
func Example() {
	ctx := context.Background()
	h, err := head.Listen(head.Config{Listen: "127.0.0.1:0"})
	check(err)
	defer h.Close()

	operations := registry.New()
	check(registry.Register(operations, registry.OperationSpec{Name: "/greet/hello"},
		func(ctx context.Context, _ struct{}) (string, error) {
			return "hello, " + registry.Caller(ctx).ID, nil
		}))
	check(h.Register(ctx, operations))

	url, err := h.Invite(acl.Identity{ID: "alice", Allow: []string{"/head/greet/*"}})
	check(err)
	alice, err := client.Dial(ctx, client.Config{URL: url})
	check(err)
	defer alice.Close()
	greeting, err := client.Call[string](ctx, alice, "/head/greet/hello", struct{}{})
	check(err)
	fmt.Println(greeting)
	// Output: hello, alice
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
