package cli

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/internal/discovery"
)

// maxFanOut keeps calls well below a connection's limit. Subscriptions may never
// end, so they all start at once.
const maxFanOut = 256

// target is one operation, on one node or on every node that a glob matches.
type target struct {
	path  callproto.Path
	nodes *acl.Glob
}

func parseTarget(name string) (target, error) {
	node, rest, _ := strings.Cut(strings.TrimPrefix(name, "/"), "/")
	if !discovery.IsGlob(node) {
		path, err := callproto.ParsePath(name)
		if err != nil {
			return target{}, asUsage(err)
		}
		return target{path: path}, nil
	}
	glob, err := acl.NameGlob(node)
	if err != nil {
		return target{}, usageError{err}
	}
	path, err := callproto.ParsePath("/" + rest)
	if err != nil || path.Node != "" {
		return target{}, usagef("%.200q is not a path: write /GLOB/service/op, where only the node is a glob", name)
	}
	return target{path, &glob}, nil
}

// expand returns the operation's path on each matching node that has it.
func (t target) expand(ctx context.Context, c *client.Client) ([]callproto.Path, error) {
	typed := "/" + t.nodes.String() + t.path.String()
	specs, err := operations(ctx, c, typed)
	if err != nil {
		return nil, err
	}
	var paths []callproto.Path
	for _, spec := range specs {
		if path, err := callproto.ParsePath(spec.Name); err == nil {
			paths = append(paths, path)
		}
	}
	if len(paths) > 0 {
		return paths, nil
	}
	var others []string
	for _, spec := range someOperations(ctx, c, "/"+t.nodes.String()+"/*") {
		_, operation := discovery.SplitNode(spec.Name)
		others = append(others, fmt.Sprintf("/%s/%s", t.nodes, operation))
	}
	err = callproto.Errorf(callproto.CodeNotFound, "no operation that you may call matches %s", typed)
	if similar := closest(typed, others); len(similar) > 0 {
		return nil, withHint(err, "Did you mean '%s'?", similar[0])
	}
	return nil, err
}

// labelled is one node's result.
type labelled struct {
	Node   string          `json:"node"`
	Output json.RawMessage `json:"output,omitzero"`
	Error  *failure        `json:"error,omitzero"`
}

// fanOut prints results as they come. One node's failure stops no other.
func (a *app) fanOut(ctx context.Context, c *client.Client, t target, call invocation) error {
	paths, err := t.expand(ctx, c)
	if err != nil {
		return err
	}
	calls, ctx := errgroup.WithContext(ctx) // which only a failure to print ends
	if !call.stream {
		calls.SetLimit(maxFanOut)
	}
	var failed atomic.Bool
	for _, path := range paths {
		calls.Go(func() error {
			err := call.run(ctx, c, path, func(output json.RawMessage) error { return a.printLabelled(call, path.Node, output) })
			if _, readerLeft := errors.AsType[exitCode](err); readerLeft {
				return err
			}
			if err == nil || interrupted(ctx) {
				return nil
			}
			failed.Store(true)
			a.printError(fmt.Errorf("%s: %w", path.Node, err))
			if a.forPeople() || call.field != "" && !a.json {
				return nil
			}
			return a.stdout.printJSON(labelled{Node: path.Node, Error: new(describe(err))}, false)
		})
	}
	if err := calls.Wait(); err != nil || !failed.Load() {
		return err
	}
	return exitCode(exitFailed)
}

func (a *app) printLabelled(call invocation, node string, output json.RawMessage) error {
	value, err := call.pick(output)
	if err != nil || value == nil {
		return err
	}
	if a.json || call.field == "" {
		return a.stdout.printJSON(labelled{Node: node, Output: value}, a.forPeople() && !call.stream)
	}
	text, ok := a.asText(call, value)
	if !ok {
		text = string(value)
	}
	return a.print(labelLines(node, text))
}
