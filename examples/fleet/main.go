// A head with a service of its own, /head/fleet/compare, which calls two workers.
// A service that drives workers, such as an LLM agent, goes in the same place.
//
//	go run ./examples/fleet
//
// It prints the commands that attach the workers and call the service.
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/head"
	"github.com/alknet-go/alknet/registry"
)

type question struct {
	Path string `json:"path" jsonschema:"The file to compare"`
}

type answer struct {
	Same bool `json:"same"`
}

type file struct {
	Content  string `json:"content"`
	Encoding string `json:"encoding"`
}

// compare calls with the head's own powers, so it lets its callers choose only
// the path, and tells them only the verdict.
func compare(workers *client.Client) func(context.Context, question) (answer, error) {
	return func(ctx context.Context, q question) (answer, error) {
		// Passing ctx on lets the caller's abort and timeout reach the workers.
		one, err := client.Call[file](ctx, workers, "/dev1/fs/readFile", q)
		if err != nil {
			return answer{}, err
		}
		two, err := client.Call[file](ctx, workers, "/dev2/fs/readFile", q)
		return answer{Same: one == two}, err
	}
}

func main() {
	listen := flag.String("listen", "127.0.0.1:7420", "the address to listen on")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()

	h, err := head.Listen(head.Config{Listen: *listen})
	check(err)
	defer h.Close()
	operations := registry.New()
	check(registry.Register(operations, registry.OperationSpec{Name: "/fleet/compare", Type: registry.Query}, compare(h.Client())))
	check(h.Register(ctx, operations))

	for _, node := range []string{"dev1", "dev2"} {
		url, err := h.Invite(acl.Identity{ID: node, Nodes: []string{node}})
		check(err)
		fmt.Printf("alknet-worker --head '%s' --read-only\n", url)
	}
	url, err := h.Invite(acl.Identity{ID: "you", Allow: []string{"/head/fleet/*"}})
	check(err)
	fmt.Printf("alknet --head '%s' call /head/fleet/compare path=go.mod\n", url)
	<-ctx.Done()
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
