package greedy

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"iter"

	"golang.org/x/sync/errgroup"

	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/registry"
)

// The loads at the head are aimed at two nodes: a stock worker, and one that does no work of its own.
const (
	StockNode = "/dev1"
	SinkNode  = "/sink"
)

const (
	opEcho    = "/t/echo"
	opLarge   = "/t/large"   // answers 8 MiB
	opPattern = "/t/pattern" // has a schema that can be slow to check
	opFlood   = "/t/flood"   // answers without end
	opDrain   = "/t/drain"   // reads all its input
	opIgnore  = "/t/ignore"  // reads none
	opMirror  = "/t/mirror"  // answers each item with itself
)

// FleetNode returns the name of one of the further nodes.
func FleetNode(i int) string { return fmt.Sprintf("n%05d", i) }

// ServeFleet registers so many nodes with the stock worker's operations, which are
// only there to be listed. Then it serves the sink, until ctx ends.
func ServeFleet(ctx context.Context, url string, nodes int) error {
	const nodesEach = 64 // the most that a connection may serve
	c := &Caller{URL: url}
	defer c.Close()
	if err := c.Connect(ctx, 1+(nodes+nodesEach-1)/nodesEach); err != nil {
		return err
	}
	sink := c.Clients[len(c.Clients)-1]
	stock, err := stockOperations(ctx, sink, nodes)
	if err != nil {
		return err
	}
	var registering errgroup.Group
	registering.SetLimit(8)
	for i := range nodes {
		registering.Go(func() error {
			_, err := client.Call[json.RawMessage](ctx, c.Clients[i/nodesEach], registerPath, object{"node": FleetNode(i), "operations": stock})
			return err
		})
	}
	operations, err := sinkOperations()
	if err := errors.Join(err, registering.Wait()); err != nil {
		return err
	}
	if err := sink.Register(ctx, client.Node{Name: SinkNode[1:], Registry: operations}); err != nil {
		return err
	}
	<-ctx.Done()
	return nil
}

// stockOperations gives only names and types for a very large fleet, which would spend
// longer registering the rest than its load lasts.
func stockOperations(ctx context.Context, c *client.Client, nodes int) (json.RawMessage, error) {
	const mostWithSchemas = 2000
	var specs []registry.OperationSpec
	for spec, err := range c.FindOperations(ctx, StockNode+"/*") {
		name := spec.Name
		if err == nil && nodes > 0 && nodes <= mostWithSchemas {
			spec, err = c.Schema(ctx, name)
		} else {
			spec.Description = ""
		}
		if err != nil {
			return nil, err
		}
		spec.Name = name[len(StockNode):]
		specs = append(specs, spec)
	}
	return json.Marshal(specs)
}

func sinkOperations() (*registry.Registry, error) {
	type anything = json.RawMessage
	r, large := registry.New(), anything(`"`+string(filled(8*mib))+`"`)
	query := func(name string) registry.OperationSpec {
		return registry.OperationSpec{Name: name, Type: registry.Query}
	}
	echo := func(_ context.Context, input anything) (anything, error) { return input, nil }
	pattern := query(opPattern)
	pattern.InputSchema = anything(`{"properties":{"text":{"pattern":"^(?!x)(a+)+$"}}}`)
	return r, errors.Join(
		registry.Register(r, query(opEcho), echo),
		registry.Register(r, pattern, echo),
		registry.Register(r, query(opLarge), func(ctx context.Context, _ anything) (anything, error) {
			_, err := registry.Work(ctx, registry.Cost{Memory: 2 * len(large)})
			return large, err
		}),
		registry.RegisterStream(r, registry.OperationSpec{Name: opFlood}, func(context.Context, anything) iter.Seq2[string, error] {
			return func(yield func(string, error) bool) {
				for item := string(filled(32 << 10)); yield(item, nil); {
					continue
				}
			}
		}),
		registry.RegisterPublication(r, registry.OperationSpec{Name: opDrain}, drain),
		registry.RegisterPublication(r, registry.OperationSpec{Name: opIgnore}, func(ctx context.Context, _ anything, _ *registry.Input[[]byte]) (int, error) {
			<-ctx.Done()
			return 0, ctx.Err()
		}),
		registry.RegisterDuplex(r, registry.OperationSpec{Name: opMirror}, mirror),
	)
}

func filled(size int) []byte { return bytes.Repeat([]byte("x"), size) }

func drain(ctx context.Context, _ json.RawMessage, input *registry.Input[[]byte]) (size int, _ error) {
	for item, err := range input.All(ctx) {
		if err != nil {
			return 0, err
		}
		size += len(item)
	}
	return size, nil
}

func mirror(ctx context.Context, _ json.RawMessage, stream *registry.Stream[[]byte, []byte]) error {
	for item, err := range stream.All(ctx) {
		if err == nil {
			err = stream.Send(ctx, item)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
