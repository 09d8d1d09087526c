//go:build unix

// Soak runs real heads, workers and callers, kills, freezes and restarts them,
// and accounts for every call and job.
//
// The run is a series of rounds. Each does one or two kinds of harm, undoes
// them, and waits for everything to settle, so that a later fault cannot end a
// call which an earlier one left hanging. Callers and workers are this program
// again, and report to a ledger through their standard output.
//
// With -greedy it does no harm. One identity puts each load of package greedy on a
// fresh head and worker, beside a polite identity that must not notice.
package main

import (
	"context"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"
	"time"
)

type options struct {
	calls   int
	seed    uint64
	cluster bool
	head    string        // the alknet-head program
	cli     string        // the alknet program, which runs the jobs
	silence time.Duration // after which a peer counts as lost
	hang    time.Duration // after which a call counts as hung

	greedy  bool
	worker  string // the alknet-worker program
	only    string // matches the loads to run
	growth  bool
	longest time.Duration // of one load
}

func main() {
	playRole()
	var o options
	flag.IntVar(&o.calls, "calls", 1_000_000, "how many calls and streams must succeed")
	flag.Uint64Var(&o.seed, "seed", 1, "chooses the faults and the calls")
	flag.BoolVar(&o.cluster, "cluster", false, "run three heads and three NATS servers")
	flag.StringVar(&o.head, "head", filepath.Join("bin", "alknet-head"), "the head's `program`")
	flag.StringVar(&o.cli, "cli", filepath.Join("bin", "alknet"), "the `program` that runs jobs")
	flag.DurationVar(&o.silence, "silence", 5*time.Second, "every peer's silence timeout; long freezes outlast it")
	flag.DurationVar(&o.hang, "hang", time.Minute, "how long after a fault is undone a call counts as hung")
	flag.BoolVar(&o.greedy, "greedy", false, "put greedy loads beside a polite identity, in place of the faults")
	flag.StringVar(&o.worker, "worker", filepath.Join("bin", "alknet-worker"), "with -greedy, the stock worker's `program`")
	flag.StringVar(&o.only, "only", "", "with -greedy, run the loads whose names match this `regexp`")
	flag.BoolVar(&o.growth, "growth", false, "with -greedy, first run each load at a tenth of its size")
	flag.DurationVar(&o.longest, "longest", 4*time.Second, "with -greedy, stop a load that has run this long")
	flag.Parse()
	if flag.NArg() > 0 || o.calls <= 0 || o.silence < time.Second || o.hang <= o.silence {
		fmt.Fprintln(os.Stderr, "soak takes only flags: -calls above 0, -silence of 1s or more, and -hang above -silence")
		os.Exit(2)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	mode := soak
	if o.greedy {
		mode = soakGreedily
	}
	err := mode(ctx, o, os.Stdout)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "soak:", err)
		os.Exit(1)
	}
}
