package client

import (
	"context"
	"iter"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/registry"
)

// Operation is the spec of a query or mutation, together with its Go types. Declare
// it once, in a package that the worker and its callers import: a handler or a call
// with another type then does not compile. Its Name is "/service/op", since many
// nodes may serve it.
type Operation[In, Out any] registry.OperationSpec

// Register adds the operation to r, as [registry.Register] does.
func (op Operation[In, Out]) Register(r *registry.Registry, handler func(context.Context, In) (Out, error)) error {
	return registry.Register(r, registry.OperationSpec(op), handler)
}

// Call calls the operation on node, as [Call] does.
func (op Operation[In, Out]) Call(ctx context.Context, c *Client, node string, input In, options ...CallOption) (Out, error) {
	path, err := pathOn(node, op.Name)
	if err != nil {
		return *new(Out), err
	}
	return Call[Out](ctx, c, path, input, options...)
}

// Subscription is [Operation] for a stream of items.
type Subscription[In, Item any] registry.OperationSpec

// Register adds the subscription to r, as [registry.RegisterStream] does.
func (op Subscription[In, Item]) Register(r *registry.Registry, handler func(context.Context, In) iter.Seq2[Item, error]) error {
	return registry.RegisterStream(r, registry.OperationSpec(op), handler)
}

// Subscribe subscribes on node, as [Subscribe] does.
func (op Subscription[In, Item]) Subscribe(ctx context.Context, c *Client, node string, input In, options ...CallOption) iter.Seq2[Item, error] {
	path, err := pathOn(node, op.Name)
	if err != nil {
		return decodeEach[Item](op.Name, single(nil, err))
	}
	return Subscribe[Item](ctx, c, path, input, options...)
}

// Publication is [Operation] for streamed input with one answer.
type Publication[In, Item, Out any] registry.OperationSpec

// Register adds the operation to r, as [registry.RegisterPublication] does.
func (op Publication[In, Item, Out]) Register(r *registry.Registry, handler func(context.Context, In, *registry.Input[Item]) (Out, error)) error {
	return registry.RegisterPublication(r, registry.OperationSpec(op), handler)
}

// Open starts a call on node, as [Open] does. [Stream.Finish] returns its answer.
func (op Publication[In, Item, Out]) Open(ctx context.Context, c *Client, node string, input In, options ...CallOption) (*Stream[Item, Out], error) {
	return Duplex[In, Item, Out](op).Open(ctx, c, node, input, options...)
}

// Duplex is [Operation] for streamed input with a stream of answers.
type Duplex[In, Item, Answer any] registry.OperationSpec

// Register adds the operation to r, as [registry.RegisterDuplex] does.
func (op Duplex[In, Item, Answer]) Register(r *registry.Registry, handler func(context.Context, In, *registry.Stream[Item, Answer]) error) error {
	return registry.RegisterDuplex(r, registry.OperationSpec(op), handler)
}

// Open starts a call on node, as [Open] does.
func (op Duplex[In, Item, Answer]) Open(ctx context.Context, c *Client, node string, input In, options ...CallOption) (*Stream[Item, Answer], error) {
	path, err := pathOn(node, op.Name)
	if err != nil {
		return nil, err
	}
	return Open[Item, Answer](ctx, c, path, input, options...)
}

func pathOn(node, name string) (string, error) {
	path, err := callproto.ParsePath(name)
	switch {
	case err != nil:
		return "", err
	case path.Node != "":
		return "", callproto.Errorf(callproto.CodeInvalidInput, "operation %s: leave the node out, as in /%s/%s", name, path.Service, path.Op)
	case !callproto.ValidNode(node):
		return "", callproto.Errorf(callproto.CodeInvalidInput, "%.80q is not a node's name: use letters, digits, _ or -, as in \"dev1\"", node)
	}
	path.Node = node
	return path.String(), nil
}
