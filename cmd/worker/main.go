// Command worker is alknet-worker: it offers a folder's files, a search and a
// shell to a head.
package main

import (
	"os"

	"github.com/alknet-go/alknet/cmd/worker/internal/workercli"
	"github.com/alknet-go/alknet/internal/program/heap"
)

func main() {
	heap.Pad()
	os.Exit(workercli.Main(os.Args[1:]))
}
