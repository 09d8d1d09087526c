// Command thespian plays a Thespian program on its standard input and output, for the example.
package main

import (
	"log"
	"os"

	"github.com/alknet-go/alknet/bridge/internal/thespian/fake"
)

func main() {
	if err := new(fake.Endpoint).Serve(os.Stdin, os.Stdout); err != nil {
		log.Fatal(err)
	}
}
