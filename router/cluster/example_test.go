package cluster_test

import (
	"context"
	"fmt"
	"log"
	"net"
	"os"
	"time"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/internal/testkit/natsd"
	"github.com/alknet-go/alknet/registry"
	"github.com/alknet-go/alknet/router"
	"github.com/alknet-go/alknet/router/cluster"
)

// A caller on one router reaches a worker on another.
func Example() {
	ctx := context.Background()
	url, stop := startNATS()
	defer stop()
	first, second := router.New(router.Config{}), router.New(router.Config{})
	for _, r := range []*router.Router{first, second} {
		member := must(cluster.Join(r, cluster.Config{URL: url}, nil))
		defer member.Close()
	}
	connect := func(r *router.Router, identity acl.Identity) *client.Client {
		near, far := net.Pipe()
		r.Attach(far, must(acl.Compile(identity)), router.AttachOptions{})
		return must(client.Dial(ctx, client.Config{Stream: near}))
	}

	operations := registry.New()
	check(registry.Register(operations, registry.OperationSpec{Name: "/math/double"},
		func(_ context.Context, n int) (int, error) { return 2 * n, nil }))
	worker := connect(first, acl.Identity{ID: "calc", Nodes: []string{"calc"}})
	check(worker.Register(ctx, client.Node{Name: "calc", Registry: operations}))
	for second.Stats().Nodes == 0 {
		time.Sleep(10 * time.Millisecond)
	}
	alice := connect(second, acl.Identity{ID: "alice", Allow: []string{"/calc/*"}})
	fmt.Println(must(client.Call[int](ctx, alice, "/calc/math/double", 21)))
	// Output: 42
}

// startNATS stands for `nats-server -js`.
func startNATS() (url string, stop func()) {
	dir := must(os.MkdirTemp("", "nats"))
	server := must(natsd.Start(natsd.Config{Dir: dir}))
	return server.URL(), func() {
		server.Stop()
		check(os.RemoveAll(dir))
	}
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
