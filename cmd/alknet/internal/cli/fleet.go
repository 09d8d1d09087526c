package cli

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/cmd/alknet/internal/cli/display"
	"github.com/alknet-go/alknet/internal/discovery"
)

// This file does what exec and cp share when they work on many nodes.

const (
	defaultParallel = 32
	// maxParallel keeps the few calls that each node takes within a connection's limit.
	maxParallel = 1000
	// turnPatience is how long a node that has gone by its turn is waited for. It covers
	// a head's restart, and a worker's longest pause between redials after that.
	turnPatience = 30 * time.Second
	// crowdPatience is how long a node's work may be turned away by a limit.
	crowdPatience = time.Minute
)

// fleetFlags choose many nodes, and the pace.
type fleetFlags struct {
	labels   []string
	parallel int
}

func (f *fleetFlags) addTo(command *cobra.Command) {
	addLabelFlag(command, &f.labels)
	command.Flags().IntVar(&f.parallel, "parallel", defaultParallel, "with a glob or --label, work on `N` nodes at a time")
}

// selectsMany reports whether a node's name, with these flags, stands for a selection.
func (f *fleetFlags) selectsMany(name string) bool {
	return discovery.IsGlob(name) || len(f.labels) > 0
}

// A fleet is the nodes that a command is for.
type fleet struct {
	query    client.NodeQuery
	parallel int
}

func (f *fleetFlags) fleetOf(glob string) (fleet, error) {
	if f.parallel < 1 || f.parallel > maxParallel {
		return fleet{}, usagef("--parallel must be between 1 and %d", maxParallel)
	}
	query, err := parseNodeQuery([]string{glob}, f.labels)
	query.Offline = true
	return fleet{query, f.parallel}, err
}

// selectNodes fails if no node matches.
func (a *app) selectNodes(ctx context.Context, c *client.Client, query client.NodeQuery) ([]client.NodeInfo, error) {
	var nodes []client.NodeInfo
	list := func() (begun bool, err error) {
		nodes, err = discovery.Collect(c.SelectNodes(ctx, query))
		return false, err
	}
	err := withinLimits(ctx, list)
	if errors.Is(err, errors.ErrUnsupported) {
		a.note("alknet: only connected nodes are counted, since knowing of offline ones needs a newer head")
		query.Offline = false
		err = withinLimits(ctx, list)
	}
	if err == nil && len(nodes) == 0 {
		err = callproto.Errorf(callproto.CodeNotFound, "no node that you may see matches %s", selectionText(query))
		return nil, withHint(err, "'alknet nodes --all' lists the nodes and their labels.")
	}
	return nodes, err
}

// A verdict is how the work on one node ended. Its text heads a line of the summary.
type verdict string

const (
	nodeSucceeded   verdict = "succeeded"
	nodeFailed      verdict = "failed"
	nodeOffline     verdict = "offline"
	nodeInterrupted verdict = "interrupted" // it began, and may have done some or all of its work
	nodeNotStarted  verdict = "not started"
)

// onEach works on the connected nodes in the order of their names, and returns a verdict
// for every node. One node's failure stops no other.
func (a *app) onEach(ctx context.Context, nodes []client.NodeInfo, parallel int, work func(context.Context, string) verdict) []verdict {
	verdicts := make([]verdict, len(nodes))
	var running errgroup.Group
	running.SetLimit(parallel)
	for i, node := range nodes {
		if node.Offline {
			verdicts[i] = nodeOffline
			continue
		}
		running.Go(func() error {
			verdicts[i] = nodeNotStarted
			if ctx.Err() == nil {
				verdicts[i] = work(ctx, node.Name)
			}
			return nil
		})
	}
	_ = running.Wait()
	return verdicts
}

// withinLimits repeats work that was turned away before it began. Work on many nodes
// easily outruns an identity's rate, which should slow it down and not fail it.
func withinLimits(ctx context.Context, work func() (begun bool, err error)) error {
	deadline := time.Now().Add(crowdPatience)
	for pause := 100 * time.Millisecond; ; pause = min(2*pause, 5*time.Second) {
		begun, err := work()
		refusal, coded := errors.AsType[*callproto.Error](err)
		if begun || !coded || refusal.Code != callproto.CodeOverloaded || !refusal.Retryable || time.Now().After(deadline) {
			return err
		}
		select {
		case <-time.After(pause/2 + rand.N(pause)): // so that the nodes do not all come back together
		case <-ctx.Done():
			return err
		}
	}
}

// judge gives the verdict for a node's error, and reports it unless the whole command was ended.
func (a *app) judge(ctx context.Context, node string, err error) verdict {
	switch {
	case err == nil:
		return nodeSucceeded
	case ctx.Err() != nil:
		return nodeInterrupted
	}
	a.printNodeError(node, err)
	return nodeFailed
}

func (a *app) printNodeError(node string, err error) {
	if a.json {
		_ = a.stdout.printJSON(labelled{Node: node, Error: new(describe(err))}, false) // the summary's failure is reported
		return
	}
	a.printError(fmt.Errorf("%s: %w", node, err))
}

// fleetSummary is the last line of JSON.
type fleetSummary struct {
	Succeeded   []string `json:"succeeded"`
	Failed      []string `json:"failed"`
	Offline     []string `json:"offline"`
	Interrupted []string `json:"interrupted,omitzero"`
	NotStarted  []string `json:"notStarted,omitzero"`
}

// summarize names every node that did not succeed, and returns the command's outcome.
func (a *app) summarize(ctx context.Context, nodes []client.NodeInfo, verdicts []verdict) error {
	names := map[verdict][]string{}
	for i, node := range nodes {
		names[verdicts[i]] = append(names[verdicts[i]], node.Name)
	}
	if a.json {
		all := fleetSummary{names[nodeSucceeded], names[nodeFailed], names[nodeOffline], names[nodeInterrupted], names[nodeNotStarted]}
		if err := a.stdout.printJSON(map[string]fleetSummary{"summary": all}, false); err != nil {
			return err
		}
	} else {
		text := fmt.Sprintf("%d of %s succeeded\n", len(names[nodeSucceeded]), plural(int64(len(nodes)), "node"))
		for _, kind := range []verdict{nodeFailed, nodeOffline, nodeInterrupted, nodeNotStarted} {
			if len(names[kind]) > 0 {
				text += display.Line(fmt.Sprintf("%d %s: %s", len(names[kind]), kind, strings.Join(names[kind], " "))) + "\n"
			}
		}
		_, _ = a.stderr.WriteString(text)
	}
	switch {
	case len(names[nodeSucceeded]) == len(nodes):
		return nil
	case ctx.Err() != nil:
		return context.Cause(ctx)
	}
	return exitCode(exitFailed)
}
