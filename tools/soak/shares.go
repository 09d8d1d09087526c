//go:build unix

package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/alknet-go/alknet/tools/soak/internal/greedy"
)

// This file is the greedy mode: one load after another, each beside a polite identity.

// What must hold under every load.
const (
	longestP99        = 250 * time.Millisecond
	longestRevocation = 2 * time.Second
	mostAtHead        = 1 << 30
	mostAtWorker      = 512 << 20
)

// acrossHeads are the loads that are run again with the workers on a second head.
var acrossHeads = []string{"write-connections", "unread-answers", "input-flood", "duplex-unread", "register-schemas", "publish", "read"}

// trial is one load at one size.
type trial struct {
	greedy.HeadLoad
	heads    int
	fraction int // of the load's full size
}

func (t trial) name() string {
	if t.heads > 1 {
		return t.Name + "/2-heads"
	}
	return t.Name
}

func (t trial) size() int { return max(t.N/t.fraction, 1) }

// outcome is what a trial has shown.
type outcome struct {
	load         string // how the greedy calls ended
	polite       []time.Duration
	slowest      string   // of the polite steps
	failures     []string // of innocent parties
	revocation   time.Duration
	head, worker usage // the head that used the most
}

func allLoads() []greedy.HeadLoad {
	loads := slices.Clone(greedy.HeadLoads)
	for _, load := range greedy.Loads {
		loads = append(loads, greedy.HeadLoad{Load: load})
	}
	return loads
}

func trials(only *regexp.Regexp, growth bool) (all []trial) {
	for _, heads := range []int{1, 2} {
		for _, load := range allLoads() {
			t := trial{load, heads, 1}
			if (heads > 1 && !slices.Contains(acrossHeads, load.Name)) || !only.MatchString(t.name()) {
				continue
			}
			if growth {
				all = append(all, trial{load, heads, 10})
			}
			all = append(all, t)
		}
	}
	return all
}

// soakGreedily prints a table for the manual, and returns an error unless every promise was kept.
func soakGreedily(ctx context.Context, o options, out io.Writer) error {
	only, err := regexp.Compile(o.only)
	if err != nil {
		return fmt.Errorf("-only: %w", err)
	}
	planned := trials(only, o.growth)
	if len(planned) == 0 {
		return fmt.Errorf("-only: no load matches %s; they are named in tools/soak/internal/greedy", only)
	}
	fmt.Fprintln(out, "| Load | Size | The greedy calls | Polite calls | Their p99, ms | Revocation, ms | Head, MiB | CPU, s | Worker, MiB | CPU, s |")
	fmt.Fprintln(out, "|---|--:|---|--:|--:|--:|--:|--:|--:|--:|")
	var problems []error
	for _, t := range planned {
		folder, err := os.MkdirTemp("", "alknet-soak")
		if err != nil {
			return err
		}
		got, err := t.run(ctx, o, folder)
		if err == nil {
			fmt.Fprintf(out, "| %s | %d | %s | %d | %d | %d | %d | %.1f | %d | %.1f |\n", t.name(), t.size(), got.load, len(got.polite),
				got.p99().Milliseconds(), got.revocation.Milliseconds(), got.head.peak>>20, got.head.cpu.Seconds(), got.worker.peak>>20, got.worker.cpu.Seconds())
			err = got.verdict()
		}
		if err != nil && ctx.Err() == nil {
			problems = append(problems, fmt.Errorf("%s: %w (logs: %s)", t.name(), err, folder))
		} else if err := errors.Join(os.RemoveAll(folder), ctx.Err()); err != nil {
			return errors.Join(append(problems, err)...)
		}
	}
	return errors.Join(problems...)
}

func (o outcome) p99() time.Duration {
	sorted := slices.Sorted(slices.Values(o.polite))
	return sorted[len(sorted)*99/100]
}

func (o outcome) verdict() error {
	problems := slices.Clone(o.failures)
	for broken, holds := range map[string]bool{
		fmt.Sprint("the polite p99 is over ", longestP99, ", and the slowest step was ", o.slowest): o.p99() <= longestP99,
		fmt.Sprint("a revocation took over ", longestRevocation):                                    o.revocation <= longestRevocation,
		fmt.Sprint("a head passed ", mostAtHead>>20, " MiB"):                                        o.head.peak <= mostAtHead,
		fmt.Sprint("the worker passed ", mostAtWorker>>20, " MiB"):                                  o.worker.peak <= mostAtWorker,
	} {
		if !holds {
			problems = append(problems, broken)
		}
	}
	if len(problems) == 0 {
		return nil
	}
	slices.Sort(problems)
	return errors.New(strings.Join(problems, "; "))
}

// greedyConfig is the role of a process that runs a load, or serves the nodes that it is aimed at.
type greedyConfig struct {
	URL, Load string // without a load, it serves
	Size      int
	Longest   time.Duration
	Report    string // the file for how its calls ended
}

// runGreedy ends with its connections open and its calls in flight, as a killed program does.
func runGreedy(ctx context.Context, config greedyConfig) error {
	if config.Load == "" {
		return greedy.ServeFleet(ctx, config.URL, config.Size)
	}
	loads := allLoads()
	load := loads[slices.IndexFunc(loads, func(l greedy.HeadLoad) bool { return l.Name == config.Load })]
	c := &greedy.Caller{URL: config.URL, Node: greedy.StockNode[1:]}
	if err := c.Connect(ctx, greedy.Connections); err != nil {
		return err
	}
	finished, note := make(chan struct{}), ""
	go func() {
		load.Run(ctx, c, config.Size)
		time.Sleep(settling) // what is held goes on
		close(finished)
	}()
	select {
	case <-finished:
	case <-time.After(config.Longest):
		note = "; stopped"
	}
	ends := map[string]int{}
	for code, count := range c.Outcomes() {
		ends[cmp.Or(string(code), "ok")] = count
	}
	return os.WriteFile(config.Report, []byte(counts(ends)+note), 0o600)
}
