package cli

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/cmd/alknet/internal/cli/display"
	"github.com/alknet-go/alknet/internal/program/remote"
	"github.com/alknet-go/alknet/internal/wire/api"
)

// fleetReadAhead is each node's, so it is less than a single session's.
const fleetReadAhead = 1 << 20

// fleetCommand is one command on many nodes.
type fleetCommand struct {
	app    *app
	client *client.Client
	spawn  api.SpawnInput
	flags  processFlags
	detach bool
	input  *sharedInput // nil if the commands get none
	// stop ends all the work, when there is nowhere left to print it.
	stop       context.CancelCauseFunc
	lostOutput atomic.Bool
}

func (a *app) execOnFleet(glob string, selection fleetFlags, command api.Command, flags processFlags, detach bool) error {
	if flags.terminal {
		return usagef("--tty is for one node: leave it out, or name a node")
	}
	nodes, err := selection.fleetOf(glob)
	if err != nil {
		return err
	}
	// What is typed could not be meant for nodes that have yet to start.
	flags.noStdin = flags.noStdin || isTerminal(a.stdin) && !detach
	spawn, err := a.spawnInput(command, flags)
	if err != nil {
		return err
	}
	return a.connected(func(ctx context.Context, c *client.Client) error {
		selected, err := a.selectNodes(ctx, c, nodes.query)
		if err != nil {
			return err
		}
		ctx, stop := context.WithCancelCause(ctx)
		defer stop(nil)
		f := &fleetCommand{app: a, client: c, spawn: spawn, flags: flags, detach: detach, stop: stop}
		if spawn.OpenStdin && !detach {
			f.input = &sharedInput{source: a.stdin}
		}
		err = a.summarize(ctx, selected, a.onEach(ctx, selected, nodes.parallel, f.runOn))
		if err == nil && f.lostOutput.Load() { // a last line, or a job's id, is printed after its node has succeeded
			return context.Cause(ctx)
		}
		return err
	})
}

func (f *fleetCommand) runOn(ctx context.Context, name string) verdict {
	const triesAtBreaks = 3
	node := remote.Node{Client: f.client, Name: name}
	var exit api.Exit
	var err error
	for range triesAtBreaks {
		switch there := node.Await(ctx, min(f.flags.reconnect, turnPatience)); {
		case ctx.Err() != nil:
			return nodeNotStarted
		case !there:
			return nodeOffline
		}
		// An error is never retryable if the command may have begun.
		err = withinLimits(ctx, func() (begun bool, err error) {
			if f.detach {
				return false, f.startJob(ctx, node)
			}
			exit, err = f.attend(ctx, node)
			return false, err
		})
		if !errors.Is(err, remote.ErrNotAsked) || callproto.CodeOf(err) != callproto.CodeUnavailable {
			break
		}
	}
	if err != nil || f.detach {
		return f.app.judge(ctx, name, f.explain(name, err))
	}
	if f.app.json {
		f.stopAt(f.app.stdout.printJSON(exited{name, exit}, false))
	} else if exit.ExitCode != 0 {
		f.app.note("alknet: %s: exit code %d", name, exit.ExitCode)
	}
	if exit.ExitCode != 0 {
		return nodeFailed
	}
	return nodeSucceeded
}

// exited is the line of JSON that follows a command's output.
type exited struct {
	Node string `json:"node"`
	api.Exit
}

func (f *fleetCommand) attend(ctx context.Context, node remote.Node) (api.Exit, error) {
	lines := &labelledConsole{app: f.app, node: node.Name, failed: f.stopAt}
	defer lines.flush()
	session := &remote.Session{Node: node, Console: lines, Patience: f.flags.reconnect, ReadAhead: fleetReadAhead}
	if f.input != nil {
		session.Stdin = f.input.newReader()
	}
	return f.app.runToExit(ctx, session, f.spawn, f.flags)
}

func (f *fleetCommand) startJob(ctx context.Context, node remote.Node) error {
	id, err := startDetached(ctx, node, f.spawn, f.flags)
	switch {
	case err != nil:
		return err
	case f.app.json:
		f.stopAt(f.app.stdout.printJSON(map[string]string{"node": node.Name, "id": id}, false))
	default:
		f.stopAt(f.app.print(display.Line(fmt.Sprintf("%s: %s", node.Name, id)) + "\n"))
	}
	return nil
}

func (f *fleetCommand) explain(node string, err error) error {
	if callproto.CodeOf(err) == callproto.CodeNotFound && !errors.Is(err, remote.ErrNoJobs) {
		return withHint(err, noShellHint, node)
	}
	return hintAtShell(node, f.spawn.Command, err)
}

// stopAt takes the outcome of printing.
func (f *fleetCommand) stopAt(err error) {
	if err != nil {
		f.stop(err)
		f.lostOutput.Store(true)
	}
}
