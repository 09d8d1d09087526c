// Command alknet calls operations on the nodes of an alknet head.
package main

import (
	"os"

	"github.com/alknet-go/alknet/cmd/alknet/internal/cli"
)

func main() { os.Exit(cli.Main(os.Args[1:])) }
