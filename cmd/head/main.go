// Command head is alknet-head: it runs a head and manages its identities. Build
// it with make, which names it so that it does not shadow the Unix tool.
package main

import (
	"os"
	"os/signal"
	"syscall"

	"github.com/alknet-go/alknet/head/headcli"
	"github.com/alknet-go/alknet/internal/program/heap"
)

func main() {
	heap.Pad()
	os.Exit(headcli.Run(os.Args[1:], headcli.Process{
		Stdout: os.Stdout,
		Stderr: os.Stderr,
		Notify: func(signals chan<- os.Signal) {
			signal.Notify(signals, os.Interrupt, syscall.SIGTERM)
			// A head outlives the reader of its log. Ignoring the signal would pass to its commands.
			signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
		},
	}))
}
