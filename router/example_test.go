package router_test

import (
	"context"
	"fmt"
	"log"
	"net"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/registry"
	"github.com/alknet-go/alknet/router"
)

// A router with no network: a worker and a caller reach it over pipes.
func Example() {
	ctx := context.Background()
	r := router.New(router.Config{})
	defer r.Close()
	connect := func(identity acl.Identity) *client.Client {
		near, far := net.Pipe()
		r.Attach(far, must(acl.Compile(identity)), router.AttachOptions{})
		return must(client.Dial(ctx, client.Config{Stream: near}))
	}

	operations := registry.New()
	check(registry.Register(operations, registry.OperationSpec{Name: "/math/double"},
		func(_ context.Context, n int) (int, error) { return 2 * n, nil }))
	worker := connect(acl.Identity{ID: "calc", Nodes: []string{"calc"}})
	check(worker.Register(ctx, client.Node{Name: "calc", Registry: operations}))

	alice := connect(acl.Identity{ID: "alice", Allow: []string{"/calc/*"}})
	fmt.Println(must(client.Call[int](ctx, alice, "/calc/math/double", 21)))
	_, err := client.Call[int](ctx, connect(acl.Identity{ID: "bob"}), "/calc/math/double", 21)
	fmt.Println(callproto.CodeOf(err))
	// Output:
	// 42
	// FORBIDDEN
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}
