package cli

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"sync"

	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/cmd/alknet/internal/cli/display"
	"github.com/alknet-go/alknet/cmd/alknet/internal/cli/transfer"
	"github.com/alknet-go/alknet/internal/program/remote"
)

// fleetCopy is one copy to many nodes.
type fleetCopy struct {
	app       *app
	client    *client.Client
	options   transfer.Options
	locations []transfer.Location // the last has the glob for its node
	quiet     bool
	bar       *progressBar
	online    int64

	mu      sync.Mutex
	copiers map[string]*transfer.Copier // for each node that has begun
}

func (a *app) copyToFleet(selection fleetFlags, options transfer.Options, locations []transfer.Location, quiet bool) error {
	last := len(locations) - 1
	if locations[last].Node == "" {
		return usagef("--label selects the nodes to copy to: write the destination as 'GLOB:PATH', such as '*:dir/'")
	}
	nodes, err := selection.fleetOf(locations[last].Node)
	if err != nil {
		return err
	}
	for _, source := range locations[:last] { // or every node would report it
		if _, err := os.Stat(source.String()); source.Node == "" && errors.Is(err, fs.ErrNotExist) {
			return fmt.Errorf("%s does not exist", source)
		}
	}
	return a.connected(func(ctx context.Context, c *client.Client) error {
		selected, err := a.selectNodes(ctx, c, nodes.query)
		if err != nil {
			return err
		}
		f := &fleetCopy{app: a, client: c, options: options, locations: locations, quiet: quiet, copiers: map[string]*transfer.Copier{}}
		for _, node := range selected {
			if !node.Offline {
				f.online++
			}
		}
		f.bar = a.newProgressBar(f.progress, quiet)
		verdicts := a.onEach(ctx, selected, nodes.parallel, f.copyTo)
		f.bar.finish(false)
		return a.summarize(ctx, selected, verdicts)
	})
}

func (f *fleetCopy) copyTo(ctx context.Context, node string) (outcome verdict) {
	switch there := (remote.Node{Client: f.client, Name: node}).Await(ctx, turnPatience); {
	case ctx.Err() != nil:
		return nodeNotStarted
	case !there:
		return nodeOffline
	}
	locations, last := slices.Clone(f.locations), len(f.locations)-1
	locations[last].Node = node
	var copier *transfer.Copier
	err := withinLimits(ctx, func() (begun bool, err error) {
		copier = f.newCopier(node)
		err = copier.Copy(ctx, locations[:last], locations[last])
		return copier.Begun(), err
	})
	err = explainCopy(ctx, copier, locations, err)
	f.bar.interrupt(func() {
		if err == nil {
			f.report(locations[last], copier)
		}
		outcome = f.app.judge(ctx, node, err)
	})
	return outcome
}

func (f *fleetCopy) newCopier(node string) *transfer.Copier {
	copier := &transfer.Copier{Client: f.client, Options: f.options}
	copier.Skipped = func(err error) { f.bar.interrupt(func() { f.app.printNodeError(node, err) }) }
	f.mu.Lock()
	defer f.mu.Unlock()
	f.copiers[node] = copier
	return copier
}

// report says what a node was sent. The copies matter more than that, so they go on
// even if it cannot be printed.
func (f *fleetCopy) report(destination transfer.Location, copier *transfer.Copier) {
	done := copiedBy(copier)
	if f.app.json {
		done.Node = destination.Node
		_ = f.app.stdout.printJSON(done, false)
		return
	}
	if f.quiet {
		return
	}
	text := plural(done.Files, "file") + ", " + display.Bytes(done.Bytes)
	if done.Unchanged > 0 {
		text += fmt.Sprintf(", %d unchanged", done.Unchanged)
	}
	if done.RealPath != "" && looksElsewhere(destination, done.RealPath) {
		text += ", at " + done.RealPath
	}
	_ = f.app.print(labelLines(destination.Node, text))
}

// progress guesses that each node yet to begin needs as much as the neediest so far.
func (f *fleetCopy) progress() (sum transfer.Progress) {
	f.mu.Lock()
	defer f.mu.Unlock()
	var most int64
	for _, copier := range f.copiers {
		own := copier.Progress()
		sum.Files += own.Files
		sum.Bytes += own.Bytes
		sum.TotalBytes += own.TotalBytes
		most = max(most, own.TotalBytes)
	}
	sum.TotalBytes += most * (f.online - int64(len(f.copiers)))
	return sum
}
