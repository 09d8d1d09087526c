package worker_test

import (
	"context"
	"fmt"
	"log"
	"time"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/head"
	"github.com/alknet-go/alknet/registry"
	"github.com/alknet-go/alknet/worker"
)

// A node with the stock operations for reading this folder, and one of its own.
func Example() {
	h, err := head.Listen(head.Config{Listen: "127.0.0.1:0"})
	exitOn(err)
	defer h.Close()
	url, err := h.Invite(acl.Identity{ID: "dev1", Nodes: []string{"dev1"}})
	exitOn(err)

	w, err := worker.Open(worker.Config{Root: ".", ReadOnly: true})
	exitOn(err)
	defer w.Close()
	exitOn(registry.Register(w.Registry, registry.OperationSpec{Name: "/greet/hello"},
		func(context.Context, struct{}) (string, error) { return "hello", nil }))
	ctx, stop := context.WithCancel(context.Background())
	stopped := make(chan error)
	go func() { stopped <- w.Serve(ctx, client.Config{URL: url}, "dev1") }()

	greet := func() (string, error) { return client.Call[string](ctx, h.Client(), "/dev1/greet/hello", struct{}{}) }
	for _, err := greet(); err != nil; _, err = greet() {
		time.Sleep(10 * time.Millisecond) // until the node has registered
	}
	fmt.Println(greet())
	file, err := client.Call[map[string]any](ctx, h.Client(), "/dev1/fs/readFile", map[string]any{"path": "example_test.go", "lineCount": 1})
	exitOn(err)
	fmt.Print(file["content"])
	stop()
	exitOn(<-stopped)
	// Output:
	// hello <nil>
	// package worker_test
}

func exitOn(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
