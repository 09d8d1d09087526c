// Command embedder is a head, a worker and a caller, in a module of its own.
package main

import (
	"context"
	"fmt"
	"log"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/head"
	"github.com/alknet-go/alknet/registry"
)

type terms struct {
	A int `json:"a"`
	B int `json:"b"`
}

func main() {
	ctx := context.Background()
	h, err := head.Listen(head.Config{Listen: "127.0.0.1:0"})
	check(err)
	defer h.Close()
	url, err := h.Invite(acl.Identity{ID: "calc", Allow: []string{"/calc/*"}, Nodes: []string{"calc"}})
	check(err)
	c, err := client.Dial(ctx, client.Config{URL: url})
	check(err)
	defer c.Close()

	operations := registry.New()
	check(registry.Register(operations, registry.OperationSpec{Name: "/math/add"},
		func(_ context.Context, in terms) (int, error) { return in.A + in.B, nil }))
	check(c.Register(ctx, client.Node{Name: "calc", Registry: operations}))
	sum, err := client.Call[int](ctx, c, "/calc/math/add", terms{2, 3})
	check(err)
	fmt.Println("2 + 3 =", sum)
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
