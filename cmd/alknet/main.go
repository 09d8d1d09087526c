// Command alknet calls operations on the nodes of an alknet head.
package main

import (
	"os"

	"github.com/alknet-go/alknet/cmd/alknet/internal/cli"
	"github.com/alknet-go/alknet/internal/program/heap"
)

func main() {
	heap.Pad()
	os.Exit(cli.Main(os.Args[1:]))
}
