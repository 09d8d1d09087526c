// A worker with one query and one subscription.
//
//	ALKNET_URL=$(alknet-head invite demo --role worker) go run ./examples/worker
package main

import (
	"context"
	"errors"
	"iter"
	"log"
	"os"
	"os/signal"

	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/registry"
)

type greeting struct {
	Name string `json:"name" jsonschema:"Whom to greet"`
}

func hello(_ context.Context, in greeting) (string, error) { return "hello, " + in.Name, nil }

func count(context.Context, struct{}) iter.Seq2[int, error] {
	return func(yield func(int, error) bool) {
		for n := 1; yield(n, nil); n++ { // yield waits for a slow caller, and fails once it has left
		}
	}
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	operations := registry.New()
	err := errors.Join(
		registry.Register(operations, registry.OperationSpec{Name: "/greet/hello", Type: registry.Query}, hello),
		registry.RegisterStream(operations, registry.OperationSpec{Name: "/greet/count"}, count),
	)
	if err == nil {
		err = client.Serve(ctx, client.Config{URL: os.Getenv("ALKNET_URL")}, client.Node{Name: "demo", Registry: operations})
	}
	if err != nil {
		log.Fatal(err)
	}
}
