package registry

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"iter"
	"reflect"

	"github.com/google/jsonschema-go/jsonschema"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire"
	"github.com/alknet-go/alknet/internal/wire/budget"
)

// Register adds a query or mutation. The spec's type defaults to Mutation,
// which is never reported as safe to retry.
//
// Schemas that the spec leaves out are derived from In and Out: a field is
// required unless it is tagged omitempty or omitzero, unknown fields are
// refused, and a `jsonschema:"…"` tag describes a field. json.RawMessage
// accepts anything, and is passed on untouched.
func Register[In, Out any](r *Registry, spec OperationSpec, handler func(context.Context, In) (Out, error)) error {
	spec.Type = cmp.Or(spec.Type, Mutation)
	return register[In, Out](r, spec, unary(handler), Mutation)
}

// RegisterStream adds a subscription, as [Register] does a call. The sequence's
// yield blocks while the caller is behind, and returns false once it has left.
// Yielding an error ends the call with it.
func RegisterStream[In, Item any](r *Registry, spec OperationSpec, handler func(context.Context, In) iter.Seq2[Item, error]) error {
	spec.Type = cmp.Or(spec.Type, Subscription)
	return register[In, Item](r, spec, streaming(handler), Subscription)
}

type rawHandler = func(context.Context, json.RawMessage) (callproto.Reply, error)

func register[In, Out any](r *Registry, spec OperationSpec, handler rawHandler, serves OperationType) (err error) {
	if spec.InputSchema == nil {
		if spec.InputSchema, err = derive[In](); err != nil {
			return fmt.Errorf("operation %s: give an InputSchema, since none can be derived: %w", spec.Name, err)
		}
	}
	if spec.OutputSchema == nil {
		if spec.OutputSchema, err = derive[Out](); err != nil {
			return fmt.Errorf("operation %s: give an OutputSchema, since none can be derived: %w", spec.Name, err)
		}
	}
	op, err := compile(spec)
	if err != nil {
		return err
	}
	op.handler, op.serves = handler, serves
	return r.add(spec.Name, op)
}

func derive[T any]() (json.RawMessage, error) {
	derived, err := jsonschema.For[T](&jsonschema.ForOptions{TypeSchemas: map[reflect.Type]*jsonschema.Schema{
		reflect.TypeFor[json.RawMessage](): {},
		reflect.TypeFor[callproto.Item]():  {},
		reflect.TypeFor[[]byte]():          {Type: "string", ContentEncoding: "base64"},
	}})
	if err != nil {
		return nil, err
	}
	raw, err := json.Marshal(derived)
	if string(raw) == "true" {
		return nil, err
	}
	return raw, err
}

func unary[In, Out any](handler func(context.Context, In) (Out, error)) rawHandler {
	return func(ctx context.Context, raw json.RawMessage) (callproto.Reply, error) {
		input, err := decode[In](ctx, raw)
		if err != nil {
			return callproto.Reply{}, err
		}
		output, err := handler(ctx, input)
		return callproto.Reply{Output: output}, err
	}
}

func streaming[In, Item any](handler func(context.Context, In) iter.Seq2[Item, error]) rawHandler {
	return func(ctx context.Context, raw json.RawMessage) (callproto.Reply, error) {
		input, err := decode[In](ctx, raw)
		return callproto.Reply{Items: func(yield func(any, error) bool) {
			for item, err := range handler(ctx, input) {
				if !yield(item, err) {
					return
				}
			}
		}}, err
	}
}

// decode makes a large input wait for its caller's turn at the cores.
func decode[In any](ctx context.Context, raw json.RawMessage) (input In, err error) {
	const large = 2 << 20
	if len(raw) > large {
		leave, err := budget.TabOf(ctx).Turn(ctx)
		if err != nil {
			return input, err
		}
		defer leave()
	}
	input, err = wire.Unmarshal[In](raw)
	if err != nil {
		return input, callproto.Errorf(callproto.CodeInvalidInput, "%w", err)
	}
	return input, nil
}
