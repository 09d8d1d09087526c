package router_test

import (
	"context"
	"crypto/ed25519"
	"fmt"
	"io"
	"log"
	"net"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/auth"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/registry"
	"github.com/alknet-go/alknet/router"
	"github.com/alknet-go/alknet/transport"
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

// A router behind a transport: the least that a head is.
func Example_withTransport() {
	_, hostKey, _ := ed25519.GenerateKey(nil)
	apiKey := auth.NewAPIKey()
	identities := auth.NewTable(auth.Entry{
		Policy: must(acl.Compile(acl.Identity{ID: "alice"})), APIKeyHashes: []string{auth.HashAPIKey(apiKey)},
	})

	r := router.New(router.Config{})
	server, err := transport.Listen(transport.ServerConfig{
		Addr: "127.0.0.1:0", HostKey: hostKey, Identities: identities,
		Accept: func(conn io.ReadWriteCloser, login auth.Login) { r.Attach(conn, login.Policy, router.AttachOptions{}) },
	})
	check(err)
	defer server.Close()
	defer r.Close()

	url := transport.URL{Scheme: "tls", Token: apiKey, Host: server.Addr(), Pin: server.Pin()}
	alice := must(client.Dial(context.Background(), client.Config{URL: url.String()}))
	defer alice.Close()
	fmt.Println(must(alice.WhoAmI(context.Background())).ID)
	// Output: alice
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
