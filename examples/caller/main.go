// A caller of the example worker.
//
//	ALKNET_URL=$(alknet-head invite me --allow '/demo/*') go run ./examples/caller
package main

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/alknet-go/alknet/client"
)

func main() {
	ctx := context.Background()
	c, err := client.Dial(ctx, client.Config{URL: os.Getenv("ALKNET_URL")})
	if err != nil {
		log.Fatal(err)
	}
	defer c.Close()

	greeting, err := client.Call[string](ctx, c, "/demo/greet/hello", map[string]string{"name": "Ada"})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(greeting)

	for n, err := range client.Subscribe[int](ctx, c, "/demo/greet/count", nil) {
		if err != nil {
			log.Fatal(err)
		}
		if fmt.Println(n); n == 3 {
			break // which ends the worker's handler too
		}
	}
}
